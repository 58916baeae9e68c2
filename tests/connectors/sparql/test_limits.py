"""Endpoints that refuse a method or a length, or cut answers in silence: a real server behind a strict proxy."""

import re
from collections import Counter
from contextlib import closing

import pytest

from sparqlwatch.connectors.sparql import SparqlClient, row_caps
from sparqlwatch.model.inputs import Clause
from sparqlwatch.operators.polling.client import PollError
from tests.support.endpoints import fetch, polling, reply, results, select

KEYS = [(f"<urn:key{number}>",) for number in range(90)]
BOUND = select("?s <urn:strict> ?o", "s o", bound="s")


def fill(oxigraph, predicate, numbers):
    oxigraph.update(f"INSERT DATA {{ {' '.join(f'<urn:key{n}> <{predicate}> <urn:v{n}> .' for n in numbers)} }}")


@pytest.mark.parametrize(
    ("refuse", "keys"),
    [
        (lambda request: request.method == "GET" and 405, 1),
        (lambda request: request.method == "POST" and 405, 90),
        (lambda request: len(request.path) > 300 and 414, 20),
        (lambda request: 405 if request.method == "POST" else len(request.path) > 500 and 414, 90),
        (lambda request: len(request.query) > 400 and 413, 90),
    ],
    ids=["no GET", "no POST", "short URLs", "no POST and short URLs", "short queries"],
)
def test_a_refusal_is_learnt_from_once(proxy, oxigraph, refuse, keys):
    fill(oxigraph, "urn:strict", range(90))
    proxy.refuse = refuse
    with closing(SparqlClient(proxy.url, polling())) as client:
        for first in (True, False):
            proxy.requests.clear()
            assert len(set(client.fetch(BOUND, KEYS[:keys])[0])) == keys
            assert any(map(refuse, proxy.requests)) is first


@pytest.mark.parametrize("status", [405, 413, 414])
def test_a_refusal_of_everything_ends(proxy, status):
    proxy.refuse = lambda _: status
    with pytest.raises(PollError, match=f"HTTP {status}"):
        fetch(proxy.url, BOUND, KEYS)
    assert len(proxy.requests) < 20


@pytest.mark.parametrize(("rows", "cap"), [(250, 100), (200, 200), (200, None), (1100, 1024)])
def test_a_silent_cut_is_found_and_paged(proxy, oxigraph, rows, cap):
    fill(oxigraph, f"urn:cut{rows}", range(rows))
    proxy.cap = cap
    assert Counter(fetch(proxy.url, select(f"?s <urn:cut{rows}> ?o"))) == Counter((f"<urn:v{n}>",) for n in range(rows))


def test_a_row_past_the_cap_is_seen_although_the_body_is_the_same(proxy, oxigraph):
    fill(oxigraph, "urn:grows", range(100))
    proxy.cap = 100
    clause = Clause("c", None, "SELECT ?o { ?s <urn:grows> ?o } ORDER BY STRLEN(STR(?o)) ?o", ("o",))
    with closing(SparqlClient(proxy.url, polling())) as client:
        _, version = client.fetch(clause, [])
        fill(oxigraph, "urn:grows", [100])
        assert len(client.fetch(clause, [], version)[0]) == 101


def test_a_whole_answer_of_a_round_size_is_checked_once_an_hour(proxy, oxigraph, monkeypatch):
    fill(oxigraph, "urn:whole", range(100))
    clause = select("?s <urn:whole> ?o")
    with closing(SparqlClient(proxy.url, polling())) as client:
        _, version = client.fetch(clause, [])
        assert client.fetch(clause, [], version) == (None, version)
        assert len(proxy.requests) == 3
        proxy.cap = 100
        fill(oxigraph, "urn:whole", [100])
        monkeypatch.setattr(row_caps, "_TRUSTED_SECONDS", 0)
        assert len(client.fetch(clause, [], version)[0]) == 101


def test_a_cap_that_is_new_is_no_removal(proxy, oxigraph):
    fill(oxigraph, "urn:newly", range(100))
    clause = select("?s <urn:newly> ?o")
    with closing(SparqlClient(proxy.url, polling())) as client:
        _, version = client.fetch(clause, [])
        fill(oxigraph, "urn:newly", range(100, 150))
        _, version = client.fetch(clause, [], version)
        proxy.cap = 100
        assert len(client.fetch(clause, [], version)[0]) == 150


def test_the_querys_own_limit_and_the_setting_spare_the_check(proxy, oxigraph):
    fill(oxigraph, "urn:limited", range(100))
    fetch(proxy.url, Clause("c", None, "SELECT ?o { ?s <urn:limited> ?o } LIMIT 100", ("o",)))
    fetch(proxy.url, select("?s <urn:limited> ?o"), silent_cuts=False)
    assert len(proxy.requests) == 2


def test_rows_that_cannot_be_sorted_are_paged_by_their_hash(proxy, oxigraph):
    fill(oxigraph, "urn:unsorted", range(900))
    proxy.cap, proxy.refuse = 100, lambda request: "ORDER" in request.query and 500
    rows = fetch(proxy.url, select("?s <urn:unsorted> ?o", "o unbound"))
    assert Counter(rows) == Counter((f"<urn:v{n}>", None) for n in range(900))
    with pytest.raises(PollError, match="cannot sort the answer, and cuts it at 100 rows that are alike"):
        fetch(proxy.url, select("?s <urn:unsorted> ?v BIND(1 AS ?o)"))


def test_what_cannot_be_paged_is_no_answer(proxy, oxigraph):
    fill(oxigraph, "urn:unpaged", range(150))
    proxy.cap = 100
    with pytest.raises(PollError, match="cuts graphs at 100 triples"):
        fetch(proxy.url, Clause("c", None, "CONSTRUCT WHERE { ?s <urn:unpaged> ?o }", ("s", "p", "o"), "graph"))
    with pytest.raises(PollError, match="blank nodes cannot be told apart"):
        fetch(proxy.url, select("?s <urn:unpaged> ?v BIND(BNODE() AS ?o)"))
    proxy.refuse = lambda request: re.search("VALUES|ORDER|MD5", request.query) and 400
    with pytest.raises(PollError, match=r"100 rows.*cannot be read in pages: HTTP 400"):
        fetch(proxy.url, select("?s <urn:unpaged> ?o"))
    proxy.answer = reply(results(*map(str, range(100))))
    with pytest.raises(PollError, match="ignores LIMIT"):
        fetch(proxy.url)
