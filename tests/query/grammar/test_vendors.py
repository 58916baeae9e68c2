"""What only an endpoint need understand: undeclared prefixes, vendors' syntax, and verbatim text."""

import re

import msgspec
import pytest

from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.query.outline import outline
from sparqlwatch.query.parser import parse
from tests.query.planning.helpers import A, B, prepared, run, store, turtle

VENDORS = {
    "SELECT * WITH { SELECT ?s { ?s :p ?o } } AS %x { INCLUDE %x }": "WITH is Blazegraph's",
    "SELECT (SAMPLE(?y) AS ?y) { ?s :p ?y } GROUP BY ?y": "already in use",
    "SELECT COUNT(*) { ?s :p ?o }": "Virtuoso's",
    "SELECT ?s, ?o { ?s :p ?o }": "a comma in SELECT is Virtuoso's",
    "SELECT * { ?s :p ?o OPTION (TRANSITIVE, t_max(2)) }": "OPTION is Virtuoso's",
}


def planned(text, settings=None, **options):
    settings = msgspec.convert({"polling": settings or {}}, Settings)
    return prepare("q", text, Options(**options), settings, parallelism=1, local=True)


def sent(text, settings=None, **options):
    return [each.text for each in planned(text, settings, **options).registration.plan.inputs]


@pytest.mark.parametrize(("text", "refusal"), VENDORS.items())
def test_a_vendors_syntax_is_only_for_an_endpoint(text, refusal):
    [whole], [within] = (
        prepared(text, endpoint=A).registration.plan.inputs,
        sent(f"PREFIX : <urn:> SELECT * {{ SERVICE <{A}> {{ {text} }} }}"),
    )
    assert whole.text == within
    for options in ({"data": (turtle(":a :p 1 ."),)}, {"draft": True}):
        with pytest.raises(QueryError, match=rf"line 1, column \d+: .*{refusal}"):
            prepared(text, **options)


def test_define_goes_with_each_part_for_the_endpoint():
    text = f'DEFINE input:same-as "yes" SELECT * {{ ?s <urn:p> ?o SERVICE <{B}> {{ ?o <urn:q> ?v }} }}'
    assert [each.startswith('DEFINE input:same-as "yes" SELECT') for each in sent(text, endpoint=A)] == [True, False]
    with pytest.raises(QueryError, match="DEFINE is Virtuoso's syntax"):
        planned(text)


def test_an_option_is_never_dropped():
    with pytest.raises(QueryError, match=r"OPTION .* one endpoint answers whole"):
        prepared(
            f"SELECT * {{ {{ SELECT * {{ SERVICE <{B}> {{ ?s :p ?o }} ?o :p ?x }} }} OPTION (TRANSITIVE) }}", endpoint=A
        )


def test_a_reused_alias_over_several_endpoints_has_its_new_value():
    sites = {A: store(":a :p :x . :b :p :x ."), B: store(":x :q 1 .")}
    text = f"SELECT (COUNT(?o) AS ?o) {{ ?s :p ?o SERVICE <{B}> {{ ?o :q ?v }} }} GROUP BY ?o"
    assert run(text, sites, endpoint=A) == ["o=2"]


def test_includes_that_multiply_are_refused():
    doubling = " ".join(f"WITH {{ SELECT * {{ INCLUDE %s{n} INCLUDE %s{n} }} }} AS %s{n + 1}" for n in range(40))
    with pytest.raises(QueryError, match="limit of 5,000 patterns"):
        parse(f"SELECT * WITH {{ SELECT * {{ ?s ?p ?o }} }} AS %s0 {doubling} {{ INCLUDE %s40 }}", endpoint=A)


def test_an_assumed_prefix_is_told_and_a_declared_one_wins():
    text = "PREFIX wd: <urn:mine:> SELECT * { wd:Q1 wdt:P1 ?o }"
    for _ in ("planned", "cached"):
        [warning] = planned(text, endpoint=A).warnings
        assert warning.endswith("assumed: PREFIX wdt: <http://www.wikidata.org/prop/direct/>")
    assert "<urn:mine:Q1>" in sent(text, endpoint=A)[0]


def test_settings_give_each_endpoint_its_prefixes():
    text = f"SELECT * {{ ?s ex:p wd:x SERVICE <{B}> {{ ?s ex:p wd:x }} ?s ex:q 1 }}"
    for own in ("urn:one:", "urn:two:"):
        settings = {"prefixes": {"ex": "urn:all:"}, "endpoints": {B: {"prefixes": {"ex": "urn:b:", "wd": own}}}}
        first, second = sent(text, settings, endpoint=A, bind="off")
        assert re.findall("<(.*?)>", first) == ["urn:all:p", "http://www.wikidata.org/entity/x", "urn:all:q"]
        assert re.findall("<(.*?)>", second) == ["urn:b:p", own + "x"]


def test_a_prefix_in_the_settings_must_be_an_iri():
    with pytest.raises(msgspec.ValidationError, match=r"prefixes.ex: 'urn:a> }' is not an absolute IRI"):
        planned("ASK {}", {"prefixes": {"ex": "urn:a> }"}})


def test_a_plan_with_labels_is_not_reused_for_other_names():
    label = 'SERVICE wikibase:label { bd:serviceParam wikibase:language "en" }'
    texts = [sent(f"SELECT ?{name} {{ ?x wdt:P1 1 {label} }}", endpoint=A)[0] for name in ("y", "xLabel", "y")]
    assert ["Label" in text for text in texts] == [False, True, False]


@pytest.mark.parametrize(
    ("text", "variables"),
    [
        (
            "\ufeffprefix a: <urn:select#> select distinct ?s (f(?x as ?no) AS $y) from <g> { <<?s ?p ?o>> ?q ?x }",
            "s y",
        ),
        (
            "SELECT ?s, count(*), MAX(?o) AS ?m # ?no\n WHERE { ?s ?p 'DELETE ?no' LATERAL {} } # INSERT",
            "s callret-1 m",
        ),
        ("SELECT * { ?s ?p ?o LATERAL { ?o ?p ?s } }", "s p o"),
        ("CONSTRUCT { GRAPH ?g { ?s ?p ?o } } { GRAPH ?g { ?s ?p ?o } }", "subject predicate object"),
        ("ASK { ?s ?p{2,3} ?o }", ""),
    ],
)
def test_a_verbatim_text_is_sent_as_it_is(text, variables):
    with pytest.raises(QueryError, match="--verbatim sends it as it is"):
        planned(text, endpoint=A)
    registration = planned(text, endpoint=A, verbatim=True).registration
    assert registration.plan.inputs[0].text == text.removeprefix("\ufeff")
    assert registration.variables == tuple(variables.split())


@pytest.mark.parametrize(
    "text",
    [
        "PREFIX : <urn:> insert data { :a :p 1 }",
        "DEFINE sql:log-enable 3 CLEAR GRAPH <urn:g>",
        "WITH <urn:g> DELETE { ?s ?p ?o } WHERE { SELECT * { ?s ?p ?o } }",
        "SELECT * { ?s ?p ?o } ; DROP ALL",
        "ASK {} ; \\u0044ROP ALL",
    ],
)
@pytest.mark.parametrize("verbatim", [True, False])
def test_an_update_is_refused_and_verbatim_is_not_suggested(text, verbatim):
    with pytest.raises(QueryError, match="line 1" + ".*starts an update" * verbatim) as refusal:
        planned(text, endpoint=A, verbatim=verbatim)
    assert "--verbatim" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, "give --endpoint"), ({"endpoint": A, "data": (turtle(""),)}, "--data cannot be used")],
)
def test_verbatim_needs_an_endpoint_and_nothing_else(options, cause):
    with pytest.raises(UserError, match=cause):
        planned("ASK {}", verbatim=True, **options)


def test_the_outline_takes_out_what_a_subquery_cannot_hold():
    text = 'DEFINE a:b "{" SELECT (EXISTS { ?s ?p "FROM <x>" } AS ?e) '
    text += "FROM NAMED a:g WITH { SELECT * {} LIMIT 1 } AS %x {} LIMIT 5 #"
    found = outline(text)
    assert (found.prologue, found.sources) == ('DEFINE a:b "{" ', "FROM NAMED a:g WITH { SELECT * {} LIMIT 1 } AS %x")
    assert (" ".join(found.rest.split()), found.limit) == ('SELECT (EXISTS { ?s ?p "FROM <x>" } AS ?e) {} LIMIT 5', 5)


@pytest.mark.parametrize(
    ("selected", "warning"),
    [
        ("(SAMPLE(?o) AS ?x)", "SAMPLE"),
        ("(NOW() AS ?x)", "NOW"),
        ("(RAND() AS ?x)", "RAND"),
        ("(STRLEN(GROUP_CONCAT(?o)) AS ?x)", "GROUP_CONCAT"),
        ("(GROUP_CONCAT(?o; SEPARATOR='') AS ?x)", "GROUP_CONCAT"),
        ("(GROUP_CONCAT(?o) AS ?x) (MIN(?o) AS ?y) (SAMPLE(?s) AS ?z)", None),
    ],
)
def test_what_may_differ_at_each_poll_draws_a_warning(selected, warning):
    text = f"SELECT {selected} {{ %s }} GROUP BY ?s"
    warnings = prepared(text % "?s :p ?o", endpoint=A).warnings
    assert [warning in each and A in each for each in warnings] == [True] * bool(warning)
    assert not prepared(text % f"SERVICE <{A}> {{ ?s :p ?o }}").warnings
