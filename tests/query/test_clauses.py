import random

import pytest

from sparqlwatch.model.nodes import SortKey
from sparqlwatch.model.terms import XSD
from sparqlwatch.query import algebra as a
from sparqlwatch.query.clauses import pattern_clause, query_clause
from sparqlwatch.query.parser import parse
from sparqlwatch.query.traversal import visible
from tests.query import oracle

URL = "http://127.0.0.1/sparql"
PREFIX = "PREFIX : <http://e/> "
A, B = a.Variable("a"), a.Variable("b")


def body(text):
    return parse(f"{PREFIX} ASK {{ {text} }}").pattern


def whole(text):
    return query_clause(parse(PREFIX + text), URL)


def names(remote):
    return [variable.name for variable in remote.columns]


def test_equal_up_to_names_prefixes_labels_and_spacing():
    first = pattern_clause(body("?z :p _:x . _:x a :C ; :q ?y FILTER(?y>1) # note\n"), URL)
    second = pattern_clause(body("$one <http://e/p> [ a :C;:q ?two ] . filter ( (?two) > 1 )"), URL)
    assert first.clause == second.clause
    assert (names(first), names(second)) == (["z", "y"], ["one", "two"])
    assert first.clause.text == (
        "SELECT ?v0 ?v1 WHERE { ?v0 <http://e/p> [ a <http://e/C> ; <http://e/q> ?v1 ] . FILTER(?v1 > 1) }"
    )


def test_what_changes_the_answer_changes_the_id():
    pattern = body("?a :p ?b")
    remotes = [
        pattern_clause(pattern, URL),
        pattern_clause(pattern, URL + "2"),
        pattern_clause(pattern, None),
        pattern_clause(pattern, URL, silent=True),
        pattern_clause(pattern, URL, bound=[A]),
        pattern_clause(pattern, URL, bound=[B]),
        pattern_clause(pattern, URL, keep=[A]),
        pattern_clause(pattern, URL, dataset=a.Dataset(("<http://e/g>",))),
        pattern_clause(body("?a :p ?a"), URL),
    ]
    assert len({remote.clause.id for remote in remotes}) == len(remotes)


@pytest.mark.parametrize(
    "text",
    [
        "?v0 <z> ?v1 . ?v1 <bif:contains> \"'a' AND 'b'\" . ?v0 <a>+ ?v2 . ?v2 <b> 1 .",
        '( ?v0 ?v1 ) <query> ( <label> "word" 10 ) .',
        '[ <compound> ?v0 ; <score> ?v1 ] <search> [ <query> "CC" ; <cutoff> 0.8 ] .',
        f'{{ ?v0 <p> "a" . }} UNION {{ ?v0 <p> "a"^^<{XSD}string> . }} UNION {{ ?v0 <p> "a"@en-US . }}',
        f'VALUES ?v0 {{ "a"^^<{XSD}string> 01 1.50 1E3 "+1"^^<{XSD}integer> }} FILTER(?v0 != "b"^^<{XSD}string>)',
        "?v0 <p> ?v1 . SERVICE SILENT ?v1 { ?v0 <q> [] . } FILTER(<bif:st_within>(?v0, ?v1, 5))",
        "{ SELECT ?v0 (<agg>(DISTINCT ?v1) AS ?v2) WHERE { ?v0 <p> ?v1 . } GROUP BY ?v0 } ?v0 <q> 1 .",
        "_:v0 <p> _:v1 . _:v1 <p> _:v0 . _:v0 <q> ?v2 .",
        "?v0 <p> ?v1 . OPTIONAL { { ?v1 <p> ?v2 . FILTER(?v0) } }",
    ],
)
def test_the_endpoint_gets_what_the_user_wrote(text):
    assert pattern_clause(body(text), URL).clause.text.endswith(f" WHERE {{ {text} }}")


def test_the_label_service_keeps_the_endings_it_reads():
    text = "SELECT ?cityLabel ?city { ?city a :City SERVICE <http://wikiba.se/ontology#label> { :x :language 'en' } }"
    assert whole(text).clause.variables == ("v0Label", "v0")
    assert whole("SELECT ?cityLabel ?city { ?city :label ?cityLabel }").clause.variables == ("v1", "v0")


def test_the_base_is_sent_only_for_the_iri_function():
    assert whole("BASE <http://b/> ASK { <x> :p ?o }").clause.text == "ASK WHERE { <http://b/x> <http://e/p> ?v0 . }"
    assert whole("BASE <http://b/> ASK { FILTER(URI('x')) }").clause.text.startswith("BASE <http://b/> ASK")


def test_a_clause_with_no_variables_keeps_its_count():
    remote = pattern_clause(body(":s :p []"), URL)
    assert remote.columns == remote.clause.variables == ()
    assert oracle.rows(oracle.store_of(":s :p 1, 2 ."), remote.clause.text, []) == [(), ()]


def test_a_blank_node_that_is_asked_for_becomes_a_column():
    blank = a.Variable("_:x")
    remote = pattern_clause(body("?a :p _:x"), URL, keep=[blank])
    assert (remote.columns, remote.clause.text) == ((blank,), "SELECT ?v1 WHERE { ?v0 <http://e/p> ?v1 . }")


@pytest.mark.parametrize(
    ("text", "early"),
    [
        ("?a :p ?b", True),
        ("?a :p ?b OPTIONAL { ?a :q ?c } FILTER(?a != ?c)", True),
        ("?b :p ?c OPTIONAL { ?c :q ?d } ?a :p ?b", True),
        ("{ ?a :p ?b } UNION { ?b :q ?c }", True),
        ("SELECT DISTINCT ?a { ?a :p ?b }", True),
        ("SELECT ?a (COUNT(*) AS ?n) { ?a :p ?b } GROUP BY ?a", True),
        ("SELECT ?a ?b { ?a :p ?b } ORDER BY ?a ?b LIMIT 3", False),
        ("SELECT (MAX(?b) AS ?a) { ?c :p ?b } GROUP BY ?c", False),
        ("?b :p ?c OPTIONAL { ?c :q ?a }", False),
        ("?b :p ?c OPTIONAL { ?c :q ?a } ?a :p ?d", False),
        ("?b :p ?c MINUS { ?a :q ?d } ?a :p ?b", False),
        ("?b :p ?c BIND(?c AS ?a)", False),
        ("?b :p ?c BIND(BOUND(?a) AS ?d) ?a :q ?b", False),
        ("{ ?a :p ?b } UNION { ?b :q ?c } FILTER(!BOUND(?a))", False),
    ],
)
def test_inserting_values_is_a_join(text, early):
    pattern = body(text)
    remote = pattern_clause(pattern, URL, bound=[A])
    clause = remote.clause
    (column,) = clause.bound
    assert set(remote.columns) == set(visible(pattern))
    assert remote.columns[column] == A
    in_the_same_group = clause.text.count("{") == text.count("{") + (not text.startswith("SELECT"))
    assert in_the_same_group == early
    sent = f"{clause.text[: clause.values_at]}VALUES (?{clause.variables[column]}) {{ (:n0) (:n1) }}"
    seen = 0
    for seed in range(6):
        pick = random.Random(seed)
        store = oracle.store_of(" ".join(f":n{pick.randrange(4)} :{p} :n{pick.randrange(4)} ." for p in "pq" * 4))
        at = names(remote).index("a")
        expected = [
            (*row[:at], key, *row[at + 1 :])
            for row in oracle.rows(store, f"{PREFIX} SELECT * {{ {text} }}", names(remote))
            for key in ("<http://e/n0>", "<http://e/n1>")
            if row[at] in (None, key)
        ]
        found = oracle.rows(store, PREFIX + sent + clause.text[clause.values_at :], clause.variables)
        assert sorted(found, key=str) == sorted(expected, key=str)
        seen += len(found)
    assert seen


@pytest.mark.parametrize(
    ("text", "width", "order"),
    [
        ("SELECT ?a ?b { ?a :p ?b }", 2, []),
        ("SELECT ?a ?b { ?a :p ?b } ORDER BY DESC(?b) ?a", 2, [(1, True), (0, False)]),
        ("SELECT ?a { ?a :p ?b } ORDER BY ?b LIMIT 2", 2, [(1, False)]),
        ("SELECT ?a { ?a :p ?b } ORDER BY DESC(?b + 2) ?a", 2, [(1, True), (0, False)]),
        ("SELECT ?a { ?a :p ?b } GROUP BY ?a ORDER BY SUM(?b)", 2, [(1, False)]),
        ("SELECT DISTINCT ?a (SUM(?b) AS ?s) { ?a :p ?b } GROUP BY ?a ORDER BY SUM(?b)", 2, [(1, False)]),
        ("SELECT DISTINCT ?a { ?a :p ?b } ORDER BY STR(?a)", 2, [(1, False)]),
        ("SELECT DISTINCT ?a { ?a :p ?b } ORDER BY ?b", 1, []),
    ],
)
def test_sort_keys_come_as_further_columns(text, width, order):
    remote = whole(text)
    assert (len(remote.columns), remote.order) == (width, tuple(SortKey(*key) for key in order))
    store = oracle.store_of(":x :p 3, 4 . :y :p 1, 5 . :z :p 2 .")
    expected = oracle.rows(store, PREFIX + text)
    found = oracle.rows(store, remote.clause.text, remote.clause.variables)
    assert [row[: len(expected[0])] for row in found] == expected
    for key in remote.order[:1]:
        values = [row[key.column] for row in found]
        assert values == sorted(values, reverse=key.descending)


def test_a_random_order_is_no_column():
    assert whole("SELECT ?a { ?a :p ?b } ORDER BY RAND()").columns == (A,)
