"""Virtuoso is the strictest reader of SPARQL, and has the most features that depend on how a query is written."""

import json
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import pytest

from sparqlwatch.query import algebra as a
from sparqlwatch.query.clauses import pattern_clause, query_clause
from sparqlwatch.query.parser import parse
from sparqlwatch.query.traversal import certainly_bound, visible, walk
from tests.support.data import DATA, needs_data
from tests.support.servers import Virtuoso, needs_virtuoso
from tests.support.watching import own_answer, watching

pytestmark = needs_virtuoso

PREFIXES = "PREFIX : <http://e/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "


@pytest.fixture(scope="module")
def virtuoso():
    with Virtuoso() as server:
        server.update(
            PREFIXES + 'INSERT { :x :n 1, 5 ; :s "typed"^^xsd:string . :y :n 2 ; :s "plain" ; :k :x } WHERE {}'
        )
        yield server


def rows(server, text, names):
    request = Request(server.url, urlencode({"query": text}).encode(), {"Accept": "application/sparql-results+json"})
    with urlopen(request, timeout=60) as response:
        return [
            [row.get(name, {}).get("value") for name in names] for row in json.load(response)["results"]["bindings"]
        ]


@pytest.mark.parametrize(
    "text",
    [
        'SELECT ?a { ?a :s "typed"^^xsd:string }',
        "SELECT ?a (bif:length(?s) AS ?n) { ?a :s ?s } ORDER BY ?a",
        "SELECT ?a (sql:GROUP_DIGEST(STR(?n), ',', 100, 1) AS ?all) { ?a :n ?n } GROUP BY ?a ORDER BY ?a",
        "SELECT ?a (GROUP_CONCAT(STR(?s); SEPARATOR=' ') AS ?all) { ?a :s ?s } GROUP BY ?a ORDER BY ?a",
        "SELECT ?a { ?a :n ?n } ORDER BY DESC(?n * 2) LIMIT 2",
        "SELECT ?a { ?a :n ?n } GROUP BY ?a HAVING(COUNT(*) > 0) ORDER BY DESC(SUM(?n))",
        "SELECT ?a (?n + 1 AS ?m) { ?a :n ?n } ORDER BY DESC(ABS(?m))",
        "SELECT DISTINCT ?a { ?a :n ?n } ORDER BY DESC(STR(?a))",
        "SELECT ?a ?b { ?a :s [] OPTIONAL { ?a :k ?b } } ORDER BY ?a VALUES ?b { :x }",
    ],
)
def test_the_clause_has_the_answer_of_the_users_text(virtuoso, text):
    query = parse(PREFIXES + text)
    names = [variable.name for variable in visible(query.pattern)]
    clause = query_clause(query, virtuoso.url).clause
    assert rows(virtuoso, clause.text, clause.variables[: len(names)]) == rows(virtuoso, PREFIXES + text, names) != []


def test_a_clause_with_no_variables(virtuoso):
    texts = [pattern_clause(parse(f"{PREFIXES} ASK {{ :x :n {n} }}").pattern, None).clause.text for n in (1, 2)]
    assert [rows(virtuoso, text, []) for text in texts] == [[[]], []]


@needs_data("sib")
def test_the_bound_clauses_of_real_queries_are_accepted(virtuoso):
    """Only innermost clauses are sent, so the server is given no other host to call."""
    patterns = [parse(path.read_text()).pattern for path in sorted(DATA.glob("sib/*.rq"))]
    bodies = [part.pattern for pattern in patterns for part in walk(pattern) if isinstance(part, a.Service)]
    innermost = [body for body in bodies if not any(isinstance(part, a.Service) for part in walk(body))]
    assert len(innermost) > 50
    for body in innermost:
        key = next(variable for variable in visible(body) if variable in certainly_bound(body))
        clause = pattern_clause(body, virtuoso.url, bound=[key]).clause
        values = f"VALUES (?{clause.variables[clause.bound[0]]}) {{ (<http://e/a>) (<http://e/b>) }}"
        assert rows(virtuoso, clause.text[: clause.values_at] + values + clause.text[clause.values_at :], []) == []


@pytest.mark.parametrize(
    "text",
    [
        "SELECT COUNT(*) { ?a :next ?b }",
        "SELECT ?b, COUNT(?a) AS ?n, MAX(STR(?a)) { ?a :next ?b }",
        "SELECT ?b { :n1 :next ?b OPTION (TRANSITIVE, t_distinct, t_max(5)) }",
        """SELECT ?b ?step { { SELECT ?a ?b { ?a :next ?b } }
            OPTION (TRANSITIVE, t_in(?a), t_out(?b), t_step('step_no') AS ?step) . FILTER(?a = :n1) }""",
        f'DEFINE input:same-as "yes" {PREFIXES} SELECT ?b {{ ?a :next ?b . :twin :next ?c }}',
        "SELECT ?b (bif:length(STR(?b)) AS ?n) { ?a :next ?b MINUS { ?a rdfs:label [] } }",
    ],
)
def test_events_follow_the_answer_to_virtuosos_own_syntax(virtuoso, text):
    same = "<http://www.w3.org/2002/07/owl#sameAs>"
    virtuoso.update(f"{PREFIXES} DELETE WHERE {{ ?a :next ?b }}")
    answers, text = [], text if PREFIXES in text else PREFIXES + text
    with watching(text, endpoint=virtuoso.url) as watch:
        for added in (f":n1 :next :n2 . :twin {same} :n1", ":n2 :next :n3", ":n3 :next :n4 . :n5 :next :n4"):
            virtuoso.update(f"{PREFIXES} INSERT DATA {{ {added} }}")
            answers.append(own_answer(virtuoso.url, text))
            watch.reaches(answers[-1])
    assert answers[0] and answers[0] != answers[1] != answers[2]
