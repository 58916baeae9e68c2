import json
import re

import pytest

from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.terms import XSD
from sparqlwatch.query import algebra as a
from sparqlwatch.query.grammar.iris import resolve
from sparqlwatch.query.parser import parse
from sparqlwatch.query.traversal import certainly_bound, visible
from sparqlwatch.query.writer import write_pattern, write_query
from tests.query.suites import entries
from tests.support.data import DATA, needs_data

S, P, O = map(a.Variable, "spo")  # noqa: E741
SPO = a.Bgp((a.Triple(S, P, O),))


def where(text):
    return parse(f"PREFIX : <http://e/> ASK {{ {text} }}").pattern


@needs_data("w3c")
@pytest.mark.parametrize("entry", [entry for entry in entries() if "Syntax" in entry.kind], ids=lambda e: e.name)
def test_w3c_syntax(entry):
    text, base = entry.query.read_text(), entry.query.as_uri()
    if "Positive" in entry.kind:
        assert parse(text, base).form.upper() in text.upper()
    else:
        with pytest.raises(QueryError, match=r"^line \d+, column \d+: "):
            parse(text, base)


@needs_data("fedbench", "sib", "lubm", "rspql")
def test_public_queries():
    paths = [
        path for glob in ("fedbench/*.rq", "sib/*.rq", "lubm/*/*.rq", "rspql/**/*.rspql") for path in DATA.glob(glob)
    ]
    refused = {}
    for path in paths:
        try:
            parse(path.read_text())
        except QueryError as error:
            refused[path.name] = str(error).split(": ")[1]
    assert len(paths) == 24 + 52 + 14 + 22
    assert refused == {"q12.rspql": "?p is selected but not grouped"}


@needs_data("csrbench")
@pytest.mark.parametrize("number", range(1, 8))
def test_csrbench(number):
    folder = DATA / "csrbench" / f"Q{number}"
    config = json.loads((folder / "config.json").read_text())
    holes = config["vars"] | config["tests"][0].get("vars", {})
    query = parse(re.sub(r"\$\{(\w+)\}", lambda hole: holes[hole[1]], (folder / "engine.query").read_text()))
    size, step = (1000 * int(holes[name].removesuffix("s")) for name in ("WSIZE", "WSLIDE"))
    assert query.windows == (a.WindowDeclaration(None, "<http://ex.org/streams/test>", size, step),)
    assert (query.operator, query.name) == ("RSTREAM", "test")


@pytest.mark.parametrize(
    ("brackets", "expected"),
    [
        ("[RANGE PT10S STEP PT0.5S]", (10_000, 500, "time")),
        ("[ range 1m # a minute]\n step 200ms ]", (60_000, 200, "time")),
        ("[RANGE 30 m TUMBLING]", (1_800_000, 1_800_000, "time")),
        ("[RANGE P1D]", (86_400_000, 86_400_000, "time")),
        ("[RANGE TRIPLES 100]", (100, 100, "triples")),
        ("[TRIPLES 100 STEP 10]", (100, 10, "triples")),
        ("[RANGE 50 EVENTS STEP 5 EVENTS]", (50, 5, "events")),
        ("[ELEMENTS 50 STEP 5]", (50, 5, "events")),
    ],
)
def test_window_sizes(brackets, expected):
    query = parse(f"REGISTER ISTREAM <out> AS SELECT * FROM NAMED WINDOW <w> ON <s> {brackets} {{ ?a ?b ?c }}")
    assert (query.operator, query.windows) == ("ISTREAM", (a.WindowDeclaration("<w>", "<s>", *expected),))
    assert parse(write_query(query)) == query


def test_a_stream_with_no_window_beside_graphs():
    query = parse("SELECT ?g FROM <a> FROM STREAM <s> FROM NAMED <b> FROM <a> WHERE { GRAPH ?g { ?s ?p ?o } }")
    assert (query.streams, query.windows, query.dataset) == (("<s>",), (), a.Dataset(("<a>",), ("<b>",)))


def test_a_registered_name_may_be_any_word():
    assert parse("REGISTER STREAM count-2 AS CONSTRUCT WHERE {}").name == "count-2"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "",
            "column 1: expected ASK, BASE, CONSTRUCT, DESCRIBE, PREFIX, REGISTER or SELECT, but the query ends",
        ),
        ("SELECT *\r\n{ ?s ?p }", "line 2, column 9: expected a variable or an RDF term, but found '}'"),
        ("ASK {\n  ?s ex:p ?o }", "line 2, column 6: the prefix 'ex:' is not declared"),
        ("ASK { FILTER(1 + ) }", "column 18: expected an expression, but found ')'"),
        ("ASK { ?s ?p 'abc }", "column 13: this string has no closing quote"),
        ("ASK { ?s ?p 'a\\d' }", "column 15: a backslash before 'd' is not an escape"),
        ("ASK { ?s ?p <a b> }", "An IRI ends with '>' and holds no space"),
        ("ASK { ?s ?p <a\\u003E> }", "an IRI cannot hold '>'"),
        ("ASK { ?s\u00a0?p ?o }", "column 9: the character '\\xa0' cannot be part of a name"),
        ("ASK { ?s ?p '\ud800' }", "column 14: this is half of a surrogate pair"),
        ("\\u0041SK { ?\\u0078 ?p }", "column 23: expected a variable or an RDF term"),
        ("ASK { ?s ?p integer }", "but found 'integer'"),
        ("ASK { FILTER(STR(1, 2)) }", "column 14: STR takes 1 argument, not 2"),
        ("ASK { FILTER(COUNT(*) > 1) }", "COUNT cannot be used in FILTER"),
        ("SELECT (SUM(MAX(?x)) AS ?y) {}", "MAX cannot be used in another aggregate"),
        ("CONSTRUCT { ?s <p>+ ?o } {}", "template cannot hold a property path"),
        ("INSERT DATA { }", "INSERT starts an update"),
        ("BASE <here> ASK {}", "BASE needs an absolute IRI"),
        ("ASK { WINDOW <w> {} }", "column 7: the window '<w>' is not declared"),
        ("ASK FROM NAMED WINDOW <w> ON <s> {}", "expected a window such as [RANGE PT10S STEP PT1S]"),
        ("ASK FROM STREAM <s> [RANGE 10x] {}", "'10x' is not a duration"),
        ("ASK FROM STREAM <s> [RANGE 1s STEP 0s] {}", "must be at least 1 ms"),
        ("ASK FROM STREAM <s> [RANGE 5 EVENTS STEP 1s] {}", "must be a number of events"),
    ],
)
def test_errors_give_the_place_and_the_cause(text, message):
    with pytest.raises(QueryError, match=re.escape(message)):
        parse(text)


def test_a_base_that_is_no_iri_is_refused():
    with pytest.raises(QueryError, match="not an absolute IRI"):
        parse("ASK { <a> ?p ?o }", "http://e/> } #")


@pytest.mark.parametrize(
    "pair",
    [
        *("g http://a/b/c/g", "./g/ http://a/b/c/g/", "/g http://a/g", "//g http://g", "?y http://a/b/c/d;p?y"),
        *("# http://a/b/c/d;p?q#", ".. http://a/b/", "../../../g http://a/g", "g/../h?x/../y http://a/b/c/h?x/../y"),
        *(" http://a/b/c/d;p?q", "g:h/../i g:h/../i"),
    ],
)
def test_relative_iris(pair):
    reference, expected = pair.split(" ")
    assert resolve(reference, "http://a/b/c/d;p?q") == expected


def test_each_declaration_sees_the_base_before_it():
    query = parse("BASE <x/> PREFIX a: <p#> BASE <../y/> ASK { a:b\\.c <q> ?o }", "tag://e/")
    assert (query.base, query.pattern) == ("tag://e/y/", a.Bgp((a.Triple("<tag://e/x/p#b.c>", "<tag://e/y/q>", O),)))


@pytest.mark.parametrize(
    ("written", "term"),
    [
        ("01", f'"01"^^<{XSD}integer>'),
        ("+1.50", f'"+1.50"^^<{XSD}decimal>'),
        ("1E3", f'"1E3"^^<{XSD}double>'),
        (f"'a'^^<{XSD}string>", '"a"'),
        ("'a'@en-GB", '"a"@en-gb'),
        ("'''a\n'b'\\u00e9'''", "\"a\\n'b'é\""),
        (r"'\\u0041'", r'"\\u0041"'),
    ],
)
def test_literals_are_canonical_terms(written, term):
    value = where(f"?s ?p {written}").triples[0].object
    assert (value, type(value)) == (term, str)


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("1 + 2 * 3 - 4", "(1 + (2 * 3)) - 4"),
        ("?a -2*3 +4", "(?a - (2 * 3)) + 4"),
        ("!?a || ?b && -?c < 1", "(!?a) || (?b && ((-?c) < 1))"),
        ("isURI(?a) = (?b NOT IN ())", "ISIRI(?a) = (?b NOT IN ())"),
    ],
)
def test_precedence(text, bracketed):
    assert write_pattern(where(f"FILTER({text})")) == f"FILTER({bracketed})"


def test_only_an_optionals_own_filter_is_its_condition():
    assert where("OPTIONAL { FILTER(?o) ?s ?p ?o }") == a.LeftJoin(a.Bgp(), SPO, O)
    assert where("OPTIONAL { { ?s ?p ?o FILTER(?o) } }") == a.LeftJoin(a.Bgp(), a.Filter(SPO, O))


@pytest.mark.parametrize(
    ("text", "in_scope", "certain"),
    [
        ("?a :p [] OPTIONAL { ?a :q ?b } MINUS { ?c :p ?a }", "ab", "a"),
        ("{ ?a :p ?b } UNION { ?c :p ?a } FILTER EXISTS { ?d :p ?a }", "abc", "a"),
        ("VALUES (?a ?b) { (1 UNDEF) } BIND(?a AS ?c) BIND(?a + 1 AS ?d)", "abcd", "ac"),
        ("GRAPH ?g { SELECT ?a (COUNT(*) AS ?n) (MAX(?b) AS ?m) { ?a :p ?b } GROUP BY ?a }", "ganm", "gan"),
        ("SERVICE SILENT ?e { ?a :p ?b }", "ab", ""),
    ],
)
def test_the_variables_of_a_pattern(text, in_scope, certain):
    pattern = where(text)
    assert "".join(variable.name for variable in visible(pattern)) == in_scope
    assert {variable.name for variable in certainly_bound(pattern) if not variable.hidden} == set(certain)
