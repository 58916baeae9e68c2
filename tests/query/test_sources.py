"""A federated form has the answer of the raw query over the merge of the endpoints."""

import random
from collections import Counter

import pyoxigraph as ox
import pytest
from msgspec.structs import replace

from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.options import Document, Options
from sparqlwatch.query import algebra as a
from sparqlwatch.query.catalog import Catalog, Description
from sparqlwatch.query.parser import parse
from sparqlwatch.query.sources import Probes, select_sources
from sparqlwatch.query.traversal import map_children, visible, walk
from sparqlwatch.query.writer import write_pattern, write_query
from tests.query import oracle
from tests.support.pipeline import Pipeline

A, B, C = (f"http://127.0.0.1/{name}" for name in "abc")
HELD = {A: "pqs", B: "rs", C: "st"}
UNDESCRIBED = Catalog(tuple(Description(url) for url in HELD))
DESCRIBED = Catalog(
    tuple(Description(url, properties=frozenset(f"<http://e/{p}>" for p in held)) for url, held in HELD.items())
)


def data(seed):
    """Few nodes, so that endpoints hold equal triples. The named graphs are spread over the endpoints too."""
    pick = random.Random(seed)

    def triples(predicates):
        return " ".join(f":n{pick.randrange(4)} :{p} :n{pick.randrange(4)} ." for p in predicates * 3)

    return {url: f"{triples(ps)} :g {{ {triples(ps)} }} :h {{ {triples(ps)} }}" for url, ps in HELD.items()}


def federate(text, catalog=DESCRIBED, ask=None):
    return select_sources(parse("PREFIX : <http://e/> " + text), catalog, ask)


def values(pattern, store):
    variables = visible(pattern)
    text = write_query(a.Query("select", a.Project(pattern, variables)))
    return a.Values(variables, tuple(oracle.rows(store, text, [variable.name for variable in variables])))


def answer(query, stores):
    """Evaluates each SERVICE on its own store, and the rest on no data."""

    def inline(pattern):
        if isinstance(pattern, a.SpreadPath):
            steps = a.Query("select", a.Project(inline(pattern.step), (pattern.start, pattern.end)))
            edges = oracle.store_of(
                " ".join(f"{x} :step {y} ." for x, y in oracle.rows(ox.Store(), write_query(steps)))
            )
            return values(a.Path(pattern.subject, a.Repeat("<http://e/step>", "+"), pattern.object), edges)
        if not isinstance(pattern, a.Service):
            return map_children(pattern, inline)
        return values(pattern.pattern, stores[pattern.endpoint[1:-1]])

    return write_query(replace(query, pattern=inline(query.pattern)))


def services(federated):
    found = (part for part in walk(federated.query.pattern) if isinstance(part, a.Service))
    return [(part.endpoint[1:-1], write_pattern(part.pattern).replace("http://e/", "")) for part in found]


QUERIES = [
    "SELECT * { ?a :s ?b }",
    "SELECT * { ?a ?p ?b }",
    "SELECT * { ?a :p ?b . ?b :r ?c . ?e :q ?a . ?c :s ?d }",
    "SELECT * { ?a :p ?b . ?c :q ?d . ?b :q ?c . ?c :t ?e }",
    "SELECT ?a { ?a :p [ :s [ :r ?_0 ] ] }",
    "SELECT * { :n0 :s :n1 . ?a :p ?b }",
    "SELECT * { ?a :p ?b OPTIONAL { ?b :q ?c FILTER(?c != ?a) } }",
    "SELECT * { ?a :p ?b OPTIONAL { ?b :s ?c FILTER(?c != ?a) } }",
    "SELECT * { { ?a :s ?b } UNION { ?a :s ?b } UNION { ?a :t ?b } }",
    "SELECT * { ?a :s ?b MINUS { ?a :p ?b } }",
    "SELECT * { ?a :r ?b FILTER EXISTS { ?a :p ?c FILTER(?c != ?b) } }",
    "SELECT * { ?a :p ?b FILTER NOT EXISTS { ?b :t ?a } }",
    "SELECT ?a (COUNT(*) AS ?n) { ?a :s ?b ; :p ?c } GROUP BY ?a HAVING(COUNT(*) > 1)",
    "SELECT * { ?a :r ?b { SELECT DISTINCT ?b { ?b :s ?c } ORDER BY ?b LIMIT 2 } }",
    "SELECT * { ?a :p/^:s/:t ?b }",
    "SELECT DISTINCT * { ?a :p|:r|^:s ?b }",
    "SELECT * { ?a :p+ ?b . ?b :r ?c }",
    "SELECT * { ?a (:p/:q)* ?b }",
    "SELECT * { ?a :s? ?b }",
    "SELECT * { ?a :s+ ?b }",
    "SELECT * { ?a (:p/:r)* ?b }",
    "SELECT * { ?a (:p/:t)? ?b }",
    "SELECT * { ?a (:r|^:t)+ :n1 }",
    "SELECT * { ?a :p/:s* ?a }",
    "SELECT * { ?a :r/:p* ?b }",
    "SELECT DISTINCT * { ?a !(:p|:s|^:t|^:s) ?b }",
    "SELECT * { VALUES ?a { :n0 :n1 } ?a :s ?b BIND(STR(?b) AS ?c) }",
    "SELECT * { GRAPH ?g { ?a :p ?b . ?b :s ?c . ?c :r ?d } }",
    "SELECT * { GRAPH ?g { ?a :p ?b OPTIONAL { ?b :t ?c } } }",
    "SELECT * { GRAPH ?g { ?a :p ?b FILTER NOT EXISTS { ?b :t ?a } } }",
    "SELECT * { GRAPH ?g { } }",
    "SELECT * { ?a :t ?b GRAPH :g { ?a :s ?b MINUS { ?a :p ?b } } }",
    "SELECT * FROM :g { ?a :p ?b . ?b :q ?c . ?c :s ?d }",
    "SELECT DISTINCT * FROM :g FROM :h { ?a :p ?b . ?b :q ?c }",
    "SELECT * FROM NAMED :h { { ?a :p ?b } UNION { GRAPH ?g { ?a :s ?b } } UNION { GRAPH :g { ?a :p ?b } } }",
    "SELECT * { ?a :p ?b OPTIONAL { ?b :unknown ?c } }",
]


@pytest.mark.parametrize("catalog", [DESCRIBED, UNDESCRIBED], ids=["catalog", "probes"])
@pytest.mark.parametrize("text", QUERIES)
def test_the_answer_is_that_over_the_merge(text, catalog):
    seen = 0
    for seed in range(4):
        parts = data(seed)
        stores = {url: oracle.store_of(trig) for url, trig in parts.items()}
        merged = oracle.store_of(" ".join(parts.values()))
        federated = federate(text, catalog, lambda url, probe, stores=stores: bool(stores[url].query(probe)))
        names = [variable.value for variable in merged.query("PREFIX : <http://e/> " + text).variables]
        expected = oracle.bag(merged, "PREFIX : <http://e/> " + text, names)
        assert oracle.bag(ox.Store(), answer(federated.query, stores), names) == expected
        seen += len(expected)
    assert seen


@pytest.mark.parametrize("text", QUERIES)
def test_through_the_planner(text):
    void = " ".join(
        f"[] v:sparqlEndpoint <{url}> ; v:propertyPartition [ v:property :{p} ] ."
        for url, ps in HELD.items()
        for p in ps
    )
    catalog = Document("void.ttl", "PREFIX : <http://e/> PREFIX v: <http://rdfs.org/ns/void#> " + void)
    text = "PREFIX : <http://e/> " + text
    stores = dict.fromkeys(HELD, ox.Store())
    with Pipeline(endpoints=stores) as job:
        names = job.add("q", text, Options(catalog=(catalog,))).variables
        for seed in range(2):
            stores.update({url: oracle.store_of(trig) for url, trig in data(seed).items()})
            job.settle()
            expected = oracle.rows(oracle.store_of(" ".join(data(seed).values())), text, names)
            assert job.rows("q") == Counter(
                frozenset((name, term) for name, term in zip(names, row, strict=True) if term) for row in expected
            )


def test_counting_distinct_solutions_ignores_the_variables_that_rewriting_adds():
    parts = data(0)
    stores = {url: oracle.store_of(trig) for url, trig in parts.items()}
    pairs = oracle.rows(oracle.store_of(" ".join(parts.values())), "SELECT ?a ?b { ?a <http://e/s>/<http://e/s> ?b }")
    federated = federate("SELECT (STR(COUNT(DISTINCT *)) AS ?n) { ?a :s/:s ?b }")
    assert len(set(pairs)) < len(pairs)
    assert oracle.rows(ox.Store(), answer(federated.query, stores)) == [(f'"{len(set(pairs))}"',)]


def test_connected_patterns_of_one_endpoint_are_grouped():
    federated = federate("SELECT * { ?a :p ?b . ?b :r ?c . ?b :q ?d . ?x :p ?c }")
    assert services(federated) == [(A, "?a <p> ?b . ?b <q> ?d ."), (B, "?b <r> ?c ."), (A, "?x <p> ?c .")]
    assert [(choice.pattern, choice.endpoints, choice.reason) for choice in federated.choices][1] == (
        "?b <http://e/r> ?c",
        (B,),
        "a property partition has the predicate",
    )


def test_what_one_endpoint_answers_is_sent_whole_unless_it_differs_at_each_poll():
    whole = federate("SELECT * { ?a :p ?b OPTIONAL { ?b :q ?c } FILTER(?b > 1) }")
    assert services(whole) == [(A, "?a <p> ?b . OPTIONAL { ?b <q> ?c . } FILTER(?b > 1)")]
    assert services(federate("SELECT * { ?a :p ?b BIND(RAND() AS ?c) }")) == [(A, "?a <p> ?b .")]


def test_service_and_window_are_left_alone():
    query = parse(
        "SELECT * FROM NAMED WINDOW <w> ON <s> [RANGE 1s] { WINDOW <w> { ?a ?b [] } SERVICE <x> { [] ?b ?c } }"
    )
    assert select_sources(query, DESCRIBED, None).query == query


def test_probes_leave_out_constants_and_are_cached_for_a_time():
    sent, now = [], [0]
    probes = Probes(lambda url, text: sent.append(text) or url == B, lifetime=60, clock=lambda: now[0])
    for subject in range(5):
        assert [url for url, _ in services(federate(f"ASK {{ :n{subject} :r 1 }}", UNDESCRIBED, probes))] == [B]
    assert sent == ["ASK { ?s <http://e/r> ?o }"] * 3
    now[0] = 61
    federate("ASK { ?a :r 2 }", UNDESCRIBED, probes)
    assert len(sent) == 6


def test_an_endpoint_that_cannot_be_probed_is_kept_and_asked_once():
    sent = []

    def ask(url, text):
        sent.append(url)
        if url == C:
            raise UserError("connection refused")
        return url == A

    federated = federate("SELECT * { ?a :p ?b . ?b :q ?c }", UNDESCRIBED, ask)
    assert [choice.endpoints for choice in federated.choices] == [(A, C), (A, C)]
    assert "connection refused" in federated.choices[0].reason
    assert sent.count(C) == 1


def test_a_pattern_that_nobody_has_yet_is_watched_everywhere():
    assert [url for url, _ in services(federate("SELECT * { ?a :new ?b }"))] == [A, B, C]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("SELECT * { GRAPH ?g { ?a :s+ ?b } }", "repeats over edges that several endpoints may hold"),
        ("SELECT * { GRAPH ?g { ?a :p ?b MINUS { ?c :r ?d } } }", r"cannot be chosen for GRAPH \?g"),
    ],
)
def test_what_has_no_federated_form_is_refused(text, cause):
    with pytest.raises(QueryError, match=cause):
        federate(text)
