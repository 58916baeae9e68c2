#!/usr/bin/env bash
source "$(dirname "$0")/../lib.sh"

check() { sparqlwatch run licences.rq --once --state-dir "$work/state" --format table; }

endpoint 7871 datasets.ttl

step "Monday: the first run prints the whole result"
check

step "Tuesday: a licence has changed, and a dataset is new"
update 7871 overnight.ru
check
