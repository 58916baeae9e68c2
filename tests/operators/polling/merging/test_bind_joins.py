"""Bind joins share their blocks, and are asked whole while that costs less."""

import re
from collections import Counter
from unittest.mock import Mock

import pytest

from sparqlwatch.connectors.sparql import client
from sparqlwatch.model.commands import Ask
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.terms import XSD
from tests.operators.polling.merging.rig import HOUR, set_levels
from tests.query.planning.helpers import prepared
from tests.support.endpoints import fetch, select


def test_bind_joins_share_their_blocks(rig, proxy):
    for number in range(10):
        keys = [(f"<urn:item{number + offset}>",) for offset in range(3)]
        rig.deliver(
            Ask(select("?s <urn:level> ?o", "s o", bound="s", name=str(number)), rig.key, keys, PollInterval(HOUR))
        )
    rig.rest()
    rig.round()
    proxy.requests.clear()
    rig.crash()
    rig.round()
    [request] = proxy.requests
    assert len(re.findall("urn:item", request.query)) == 12
    for number in range(10):
        assert {subject for subject, _ in rig.held[str(number)]} == {f"<urn:item{number + n}>" for n in range(3)}
        assert rig.told[str(number)] == 1


def bind(rig, pattern, keys, mode="on"):
    query = f"SELECT * {{ VALUES ?s {{ <urn:x> }} SERVICE <{rig.key}> {{ {pattern} }} }}"
    clause = prepared(query, bind=mode).registration.plan.inputs[-1]
    rig.deliver(Ask(clause, rig.key, keys, PollInterval(HOUR)))
    return clause, keys


@pytest.mark.parametrize("odd", [7, '"x"'], ids=["numbers", "a string"])
@pytest.mark.parametrize("select", ["{}", "SELECT DISTINCT ?s {{ {} }}", "SELECT ?v ?s {{ {} }}"])
def test_bind_joins_with_their_own_filters_share_blocks_where_that_is_sure(rig, proxy, oxigraph, select, odd):
    set_levels(oxigraph, [odd if number == 7 else number for number in range(60)])
    asked = [
        bind(rig, select.format(f"?s <urn:level> ?v FILTER(?v > {n + 1})"), [(f"<urn:item{n + k}>",) for k in range(4)])
        for n in range(10)
    ]
    rig.rest()
    rig.round()
    proxy.requests.clear()
    rig.round()
    assert (len(proxy.requests) == 1) == (odd == 7)
    for clause, keys in asked:
        assert rig.held[clause.id] == Counter(fetch(oxigraph.url, clause, keys)) != Counter()


def test_blocks_are_not_written_again_while_the_keys_stay(rig, monkeypatch):
    monkeypatch.setattr(client, "blocks", written := Mock(wraps=client.blocks))
    bind(rig, "?s <urn:level> ?v", [(f"<urn:item{number}>",) for number in range(50)])
    assert rig.rest() + rig.round() + rig.round() == 3
    assert written.call_count == 1


LEVEL = "?s <urn:level> ?v"


def items(numbers):
    return [(f"<urn:item{number}>",) for number in numbers]


def next_requests(rig, proxy):
    """Whether each request of a round has keys."""
    proxy.requests.clear()
    rig.round()
    return ["VALUES" in request.query for request in proxy.requests]


@pytest.mark.parametrize("queries", [1, 25])
def test_keys_of_several_blocks_are_answered_from_the_whole_clause(rig, proxy, oxigraph, queries):
    asked = [bind(rig, f"{LEVEL} FILTER(?v > {n})", items(range(n, 50, queries)), "auto") for n in range(queries)]
    rig.rest()
    rig.round()
    for levels in ([*range(49), 99, *range(50, 60)], range(30), range(5, 65)):
        set_levels(oxigraph, levels)
        assert next_requests(rig, proxy) == [False]
        for clause, keys in asked:
            assert rig.held[clause.id] == Counter(fetch(oxigraph.url, clause, keys))
    assert rig.counters["changes"]
    rig.crash()
    rig.told.clear()
    assert (next_requests(rig, proxy), rig.told) == ([False], {})


def test_new_keys_are_answered_at_once_and_a_few_go_back_to_a_block(rig, proxy):
    bind(rig, LEVEL, items(range(50)), "auto")
    rig.rest()
    assert next_requests(rig, proxy) == [False]
    clause, _ = bind(rig, LEVEL, items([55, 56]), "auto")
    rig.rest()
    assert {row[:1] for row in rig.held[clause.id]} == set(items([55, 56]))
    assert next_requests(rig, proxy) == [True]


@pytest.mark.parametrize("cause", ["bind on", "rows", "time", "a failure", "a blank node", "a typed key"])
def test_the_keys_are_sent_where_the_whole_clause_is_dearer_or_unsure(rig, proxy, oxigraph, cause):
    if cause == "rows":
        set_levels(oxigraph, range(2000))
    elif cause == "a blank node":
        oxigraph.update("INSERT DATA { <urn:item1> <urn:level> [] }")
    elif cause == "time":
        rig.cost = lambda query: 1000 if "LIMIT" in query else 2
    elif cause == "a failure":
        proxy.refuse = lambda request: "LIMIT" in request.query and 500
    keys = items(range(49)) + [(f'"1"^^<{XSD}integer>',)] * (cause == "a typed key")
    bind(rig, LEVEL, keys, "on" if cause == "bind on" else "auto")
    rig.rest()
    for _ in range(4):
        rig.round()
    whole = sum("LIMIT" in request.query for request in proxy.requests)
    assert bool(whole) == (cause not in ("bind on", "a typed key"))
    assert all("VALUES" in request.query for request in proxy.requests[-3:])
    assert list(rig.told.values()) == [1]
