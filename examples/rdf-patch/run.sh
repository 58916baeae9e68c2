#!/usr/bin/env bash
source "$(dirname "$0")/../lib.sh"

mkdir "$work/inbox"

step "At first only Bob is under Ann"
background sparqlwatch run team.rq --data staff.ttl --changes "$work/inbox" --format table
await printed "team #1"

step "Patch 1 puts Cem under Bob, and Dee comes along"
cp patches/1.rdfp "$work/inbox"
await printed "team #2"

step "Patch 2 moves Dee within the team, which is no change. Patch 3 takes Cem out"
cp patches/2.rdfp patches/3.rdfp "$work/inbox"
await printed "team #3"
