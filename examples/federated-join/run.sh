#!/usr/bin/env bash
source "$(dirname "$0")/../lib.sh"

endpoint 7871 register.ttl
endpoint 7872 exchange.ttl

step "Only Acme has both a name and a price"
background sparqlwatch run prices.rq --every 500ms --key name --format table
await printed "prices #1"

step "The exchange changes Acme's price"
update 7872 new-price.ru
await printed "prices #2"

step "The register names Bolt, whose price was there all along"
update 7871 new-name.ru
await printed "prices #3"
