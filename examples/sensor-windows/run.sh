#!/usr/bin/env bash
source "$(dirname "$0")/../lib.sh"

sparqlwatch run warm.rq --stream http://example.org/readings=readings.trig --data rooms.ttl \
  --provenance --format table
