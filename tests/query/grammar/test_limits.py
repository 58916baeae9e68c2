"""Whatever the text, the parser raises only `QueryError`, and no pass fails on what it accepts."""

import random
import re

import pytest

from sparqlwatch.model.errors import QueryError
from sparqlwatch.query.catalog import Catalog, Description
from sparqlwatch.query.clauses import pattern_clause, query_clause
from sparqlwatch.query.parser import parse
from sparqlwatch.query.sources import select_sources
from sparqlwatch.query.traversal import certainly_bound
from sparqlwatch.query.writer import write_query

URL = "http://127.0.0.1/sparql"
CATALOG = Catalog((Description(URL), Description(URL + "2")))


def run_every_pass(query):
    hash(query)
    pattern_clause(query.pattern, URL, bound=certainly_bound(query.pattern))
    text = query_clause(query, URL).clause.text
    write_query(select_sources(query, CATALOG, lambda url, probe: True).query)
    return text


SHAPES = {
    "union": (lambda n: " UNION ".join(["{ ?s <p> ?o }"] * n), 1000),
    "optional": (lambda n: "?s <p> ?o " + "OPTIONAL { ?s <p> ?o } " * n, 99),
    "minus": (lambda n: "?s <p> ?o " + "MINUS { ?s <p> ?o } " * n, 99),
    "bind": (lambda n: " ".join(f"BIND(1 AS ?v{i})" for i in range(n)), 99),
    "triples": (lambda n: "?s <p> ?o . " * n, 100),
    "groups": (lambda n: "{ ?s <p> ?o } " * n, 100),
    "sum": (lambda n: "FILTER(1" + " + 1" * n + ")", 98),
    "signed": (lambda n: "FILTER(1" + "-1" * n + ")", 98),
    "path": (lambda n: "?s <p>" + "/<p>" * n + " ?o", 98),
    "alternatives": (lambda n: "?s <p>" + "|<p>" * (n - 1) + " ?o", 1000),
    "braces": (lambda n: "{" * n + "}" * n, 31),
    "brackets": (lambda n: "FILTER" + "(" * n + "1" + ")" * n, 31),
    "blanks": (lambda n: "?s <p> " + "[ <p> " * n + "1" + "]" * n, 31),
    "exists": (lambda n: "?s <p> ?o FILTER NOT EXISTS {" * n + "}" * n, 31),
    "subqueries": (lambda n: "SELECT DISTINCT * {" * n + "?s <p> ?o" + "}" * n, 31),
    "selected sum": (lambda n: "SELECT (SUM(1)" + "+1" * n + " AS ?x) {}", 97),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_works_up_to_its_limit_and_is_refused_past_it(name):
    shape, largest = SHAPES[name]
    assert run_every_pass(parse(f"ASK {{ {shape(largest)} }}")).startswith("ASK")
    for size in (largest + 1, 5000):
        with pytest.raises(QueryError, match="limit"):
            parse(f"ASK {{ {shape(size)} }}")


@pytest.mark.parametrize(
    "body",
    [
        "FILTER(" + " || ".join(["?a = 1"] * 3000) + ")",
        "FILTER(?a) " * 3000,
        "FILTER(?a IN (1" + ", 1" * 3000 + "))",
        "VALUES ?a { " + "1 " * 3000 + "}",
        "SERVICE <e> { " + "?s <p> ?o . " * 3000 + "}",
        "SERVICE <e> { ?s <p> (" + "1 " * 1000 + ") }",
    ],
    ids=["or", "filters", "in", "values", "remote triples", "remote list"],
)
def test_flat_lists_may_be_long(body):
    text = run_every_pass(parse(f"ASK {{ {body} }}"))
    assert query_clause(parse(text), URL).clause.text == text


def test_size_limits():
    with pytest.raises(QueryError, match="the limit is 250,000"):
        parse("ASK {}" + " " * 250_000)
    with pytest.raises(QueryError, match="IRIs written in full"):
        parse(f"PREFIX : <{'x' * 100_000}> ASK {{ VALUES ?a {{ {': ' * 1000} }} }}")


SEEDS = [
    """BASE <http://e/> PREFIX : <x#> SELECT DISTINCT ?a ( GROUP_CONCAT ( DISTINCT ?b ; SEPARATOR = "," ) AS ?c )
    FROM :g { ?a :p ?b , [ a :C ] ; ^ :q / ( :r | ! :s ) * ( 1 -2.5 'x'@en ) .
    OPTIONAL { ?a :p _:b FILTER ( ?b -1 * 2 > 3 ) }
    { SELECT * { } LIMIT 1 } UNION { BIND ( IRI ( "a" ) AS ?d ) } }
    GROUP BY ?a ( STR ( ?b ) ) HAVING ( COUNT ( * ) > 1 )
    ORDER BY DESC ( MAX ( ?b ) ) OFFSET 1 VALUES ( ?a ) { ( UNDEF ) }""",
    """REGISTER RSTREAM <o> AS CONSTRUCT { ?a <p> [ ] } FROM NAMED WINDOW <w> ON <s> [RANGE PT1S STEP 1s ]
    FROM STREAM <t> [RANGE 5 EVENTS ] { WINDOW <w> { ?a ?b "1" ^^ <t> } MINUS { GRAPH ?g { } }
    SERVICE SILENT ?e { FILTER NOT EXISTS { } FILTER ( ?a NOT IN ( true , - ?b ) || ! <f> ( ?a ) ) } }""",
    "DESCRIBE ?a <b> WHERE { ?a <p> + ?b } ORDER BY ?b LIMIT 2",
]
ODDITIES = [*"\\\"'<>#@_:.\0\n\ud800\u00d7é٣$", "\\u", "\\u0022", "\\UFFFFFFFF", '"""', "9" * 5000, "1e", "[RANGE ]"]


def test_mutated_queries():
    pick = random.Random(7)
    seeds = [seed.split() for seed in SEEDS]
    words = [word for seed in seeds for word in seed]
    accepted = 0
    for _ in range(2500):
        tokens = pick.choice(seeds).copy()
        for _ in range(pick.randint(1, 2)):
            at = pick.randrange(len(tokens))
            tokens[at : at + pick.randint(0, 2)] = pick.choices(
                pick.choice([words, words, ODDITIES]), k=pick.randint(0, 2)
            )
        try:
            query = parse(pick.choice("    \n").join(tokens))
        except QueryError as error:
            assert re.fullmatch(r"line \d+, column \d+: .{10,400}", str(error))
            assert not re.search("SIGNED|IRIREF|PREFIX[E_]|FUNCTION|VARIABLE|NUMBER|BLANK|STRING", str(error))
            continue
        accepted += 1
        assert parse(query_clause(query, URL).clause.text).form == query.form
    assert accepted > 150
