#!/usr/bin/env bash
source "$(dirname "$0")/../lib.sh"

# --endpoint takes the place of the public one that cities.rq names.
check() {
  sparqlwatch run cities.rq --endpoint http://127.0.0.1:7871/query \
    --config settings.toml --once --state-dir "$work/state" >/dev/null
}

export WEBHOOK_SECRET="whsec_$(head -c 24 /dev/urandom | base64)"
endpoint 7871 stand-in.ttl
listen 7873 python3 -u receiver.py

step "The first check sends the whole list"
check
await printed "Paris"

step "Someone edits Berlin, which is on the list, and Rome, which is not"
update 7871 edits.ru
check
await printed "3800000"
