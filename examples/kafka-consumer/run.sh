#!/usr/bin/env bash
source "$(dirname "$0")/../lib.sh"

export SPARQLWATCH_SERVER=${1:-http://127.0.0.1:7874}
health() { curl -fs --noproxy '*' "$SPARQLWATCH_SERVER/health" -o "$work/health"; }

endpoint 7871 stock.ttl
if [ $# = 0 ]; then
  listen 7874 sparqlwatch serve --port 7874 --state-dir "$work/state"
  await health
else
  health || { echo "no service is ready at $1" >&2; exit 2; }
fi
kafka=$(python3 -c 'import json, sys; print(json.load(sys.stdin)["kafka"])' <"$work/health")

step "The consumer gets the whole result"
sparqlwatch add low-stock.rq --id "stock-$$" --endpoint http://127.0.0.1:7871/query --every 500ms
background python3 consumer.py "$kafka" "stock-$$"
await printed "#1"

step "Bolts arrive, and nuts run low"
update 7871 stocktake.ru
await printed "#2"

step "The query is removed"
sparqlwatch remove "stock-$$"
await printed "#3"
