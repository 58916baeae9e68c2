"""Meanings that the W3C suites and the random queries leave open."""

import time

import pytest

from sparqlwatch.model.options import Options
from sparqlwatch.model.times import parse_instant
from tests.query.planning.helpers import PREFIX, A, brief, run, store, turtle
from tests.support.pipeline import Pipeline

DATA = (turtle(":a :p 1, 2 . :b :p 3 . :c :q :a . :g { :a :p 1, 5 } :h { :b :q 2 }"),)


@pytest.mark.parametrize("more", [{}, {"provenance": True, "parallelism": 3}], ids=["plain", "traced"])
@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("SELECT * { GRAPH ?g { SELECT (COUNT(*) AS ?n) { ?x :p ?y } } }", ["g=g n=2", "g=h n=0"]),
        ("SELECT * { GRAPH ?g { SELECT ?y { ?x ?p ?y } ORDER BY DESC(?y) LIMIT 1 } }", ["g=g y=5", "g=h y=2"]),
        ("SELECT ?g { GRAPH ?g { FILTER NOT EXISTS { ?x :p ?y } } }", ["g=h"]),
        ("SELECT * { GRAPH ?g { BIND(1 AS ?n) } }", ["g=g n=1", "g=h n=1"]),
        ("SELECT ?y { GRAPH ?g { ?x :p ?y MINUS { ?u :p ?v } } }", ["y=1", "y=5"]),
        ("SELECT ?x { GRAPH ?g { VALUES ?x { :a UNDEF } MINUS { ?x :p 1 } } }", ["", "", "x=a"]),
        ("SELECT ?y { ?x :p ?y FILTER NOT EXISTS { ?x :p ?z FILTER(?z > ?y) } }", ["y=2", "y=3"]),
        (
            "SELECT ?y { ?x :p ?y FILTER EXISTS { SELECT ?x { ?x :p ?n } GROUP BY ?x HAVING(COUNT(*) > 1) } }",
            ["y=1", "y=2"],
        ),
        ("SELECT ?y { ?x :p ?y FILTER EXISTS { SELECT ?x { ?x :p ?n } OFFSET 1 } }", ["y=1", "y=2"]),
        ("SELECT ?y { ?x :p ?y FILTER EXISTS { SELECT ?n { ?x :q ?n } } }", ["y=1", "y=2", "y=3"]),
        (
            "SELECT ?y ?c { ?x :p ?y OPTIONAL { ?c :q ?x FILTER EXISTS { ?x :p ?z FILTER(?z < ?y) } } }",
            ["c=c y=2", "y=1", "y=3"],
        ),
        ("SELECT (SUM(IF(EXISTS { ?c :q ?x }, ?y, 0)) AS ?n) { ?x :p ?y }", ["n=3"]),
        ("SELECT ?y { ?x :p ?y } ORDER BY (EXISTS { ?c :q ?x }) ?y LIMIT 1", ["y=3"]),
        ("SELECT DISTINCT ?x { ?x :p ?y } ORDER BY ?y LIMIT 1 OFFSET 1", ["x=b"]),
        ("SELECT (COUNT(DISTINCT *) AS ?n) { ?x :p [] }", ["n=2"]),
        ("SELECT (COUNT(*) AS ?n) { ?x :none ?y } GROUP BY ?nowhere", []),
        ("SELECT ?y { :nowhere (:p*)+ ?y }", ["y=nowhere"]),
        ("SELECT ?x { ?x :q? ?x ; :p 3 }", ["x=b"]),
        ("SELECT ?y FROM :g FROM :h { ?x ?p ?y }", ["y=1", "y=2", "y=5"]),
        ("SELECT ?g FROM NAMED :h { GRAPH ?g {} }", ["g=h"]),
        (
            "CONSTRUCT { ?y :r ?x . ?x :r ?nothing . ?x a :C } { ?x :p ?y FILTER(?y < 3) }",
            ["object=C predicate=%s subject=a"],
        ),
    ],
)
def test_queries_over_files(text, rows, more):
    expected = [row.replace("%s", "http://www.w3.org/1999/02/22-rdf-syntax-ns#type") for row in rows]
    assert run(text, data=DATA, **more) == expected


def test_describe_follows_blank_nodes_and_no_iri():
    data = (turtle(":a :p [ :q [ :r 1 ] ], :b . :b :s 2 . :c :t :a ."),)
    for text in ("DESCRIBE :a", "DESCRIBE ?x { ?y ?p ?x } ORDER BY DESC(?p) LIMIT 1"):
        assert sorted(row.split()[1][-1] for row in run(text, data=data)) == ["p", "p", "q", "r"]


def test_files_merge_as_a_set_with_their_own_blank_nodes():
    data = tuple(turtle(":a :p 1 . _:x :q 1 .", name) for name in ("one.ttl", "two.ttl"))
    assert run("SELECT ?p (COUNT(*) AS ?n) { ?x ?p 1 } GROUP BY ?p", data=data) == ["n=1 p=p", "n=2 p=q"]
    with Pipeline() as job:
        job.add("q", PREFIX + "SELECT * { ?x :p 1 }", Options(data=data, provenance=True))
        job.settle()
        (entry,) = job.events("q")[0].added
    assert entry.count == 1
    assert sorted(token.source for monomial in entry.provenance for token in monomial.tokens) == ["one.ttl", "two.ttl"]


def test_from_names_a_file_by_its_graph():
    data = (turtle(":a :p 1 .", "one.ttl", "urn:one"), turtle(":a :p 2 .", "two.ttl"))
    assert run("SELECT ?y FROM :one { ?x :p ?y }", data=data) == ["y=1"]
    assert run("SELECT ?y { ?x :p ?y }", data=data) == ["y=2"]


def test_a_limit_with_no_order_chooses_the_same_rows_with_provenance():
    data = tuple(turtle(f":n{number} :p {9 - number} .", f"{9 - number}.ttl") for number in range(6))
    text = "SELECT * { ?x :p ?y } LIMIT 2 OFFSET 1"
    assert run(text, data=data) == run(text, data=data, provenance=True)


def test_now_is_the_time_of_registration():
    before = time.time_ns() // 1_000_000
    (row,) = run("SELECT (NOW() AS ?t) {}")
    assert before <= parse_instant(row.removeprefix("t=")) <= time.time_ns() // 1_000_000


@pytest.mark.parametrize(
    "text",
    [
        "SELECT (UUID() AS ?u) { %s }",
        "SELECT (RAND() AS ?u) { %s }",
        "SELECT (BNODE() AS ?u) { %s }",
        "CONSTRUCT { [] :r :s } { %s }",
    ],
)
def test_made_values_differ_by_solution_and_leave_with_it(text):
    site = store(":a :p 1 . :b :p 1 . :c :p 1 .")
    with Pipeline(endpoints={A: site}) as job:
        job.add("q", PREFIX + text % f"SERVICE <{A}> {{ ?x :p ?y }}", Options(provenance=True))
        job.settle()
        before = set(brief(job.rows("q")))
        job.crash()
        site.update(PREFIX + "DELETE DATA { :b :p 1 }")
        job.settle()
        after = set(brief(job.rows("q")))
    assert (len(before), len(after), after < before) == (3, 2, True)
