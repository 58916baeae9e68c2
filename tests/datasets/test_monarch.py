from collections import Counter

import pyoxigraph
import pytest

from sparqlwatch.datasets.companies import SOURCES, Companies
from sparqlwatch.datasets.monarch import TEMPLATES, template
from sparqlwatch.query.parser import parse

ENDPOINTS = {source: f"http://{source}.example/sparql" for source in SOURCES}


def load(companies):
    store = pyoxigraph.Store()
    for source, url in ENDPOINTS.items():
        store.load(companies.ntriples(source), pyoxigraph.RdfFormat.N_TRIPLES, to_graph=pyoxigraph.NamedNode(url))
    return store


@pytest.fixture(scope="module")
def fiftieth():
    return load(Companies(100))


def rows(store, text):
    """Each endpoint is a named graph."""
    return Counter(tuple(row) for row in store.query(text.replace("SERVICE", "GRAPH")))


def test_the_published_sizes():
    assert [len(set(Companies().triples(source))) for source in SOURCES] == [20_600, 25_600, 45_000]
    assert len({each.name for each in TEMPLATES}) == 21


def test_the_seed_decides_the_data():
    assert Companies(7, 1).ntriples("stockmarket") == Companies(7, 1).ntriples("stockmarket")
    assert Companies(7, 1).ntriples("stockmarket") != Companies(7, 2).ntriples("stockmarket")


@pytest.mark.parametrize("each", TEMPLATES, ids=lambda each: each.name)
def test_results_have_the_published_share_of_rows(fiftieth, each):
    sizes = {"LEAST-ALL": 100, "LOW-ALL": 112, "MID-ALL": 2, "HIGH-ALL": 10, "HIGH-MIN": 2}
    expected = sizes.get(each.name) or (1 if each.family in ("MID", "MOST") else int(each.size) // 50)
    shared, distinct = (each.query(7, ENDPOINTS, distinct=distinct, count=100) for distinct in (False, True))
    assert rows(fiftieth, shared).total() == expected
    assert rows(fiftieth, shared) == rows(fiftieth, distinct)
    assert distinct.count("nobody-7") == distinct.count("SERVICE")
    assert "?stockPrice7" in shared
    assert parse(shared) != parse(distinct)


def test_single_company_queries_cycle_through_their_group():
    assert template("most-min").watched() == range(4901, 5001)
    assert "company-4902>" in template("MOST-MIN").query(102, ENDPOINTS)
    assert "company-1>" in template("MID-1000").query(1001, ENDPOINTS)


@pytest.mark.parametrize("source", ["nytimes", "stockmarket"])
def test_updates_change_exactly_the_chosen_rows(source):
    companies, store = Companies(100), pyoxigraph.Store()
    store.load(companies.ntriples(source), pyoxigraph.RdfFormat.N_TRIPLES)
    for numbers, changed in ((companies.pick(0.05), 5), (None, 100), ([3], 1)):
        before = set(store)
        store.update(companies.update(source, numbers))
        assert len(set(store) - before) == len(before - set(store)) == changed
        expected = pyoxigraph.Store()
        expected.load(companies.ntriples(source), pyoxigraph.RdfFormat.N_TRIPLES)
        assert set(store) == set(expected)
