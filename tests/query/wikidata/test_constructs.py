"""Labels, hints and Blazegraph's own syntax, alone and beside a real SERVICE. The service itself is the judge.

It may ask no other host. So it gets a copy of the shop's data under other names, and a group in place of the SERVICE.
"""

import pytest

from sparqlwatch.datasets.oxigraph import Oxigraph
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.inputs import Clause
from sparqlwatch.query.grammar.prefixes import WELL_KNOWN
from tests.query.planning.helpers import A, B, plan, prepared, run, turtle
from tests.support.watching import own_answer, watching

PREFIXES = "".join(f"PREFIX {name}: <{WELL_KNOWN[name]}> " for name in ["wd", "wdt", "rdfs", "skos", "schema", "geo"])
LABELS = 'SERVICE wikibase:label { bd:serviceParam wikibase:language "de,en" . %s }'
LABEL = LABELS % ""
CATS = """
    wd:Q1 wdt:P31 wd:Q146 ; rdfs:label "Tom"@en ; skos:altLabel "Thomas"@en ; wdt:P127 wd:Q8 ; wdt:P40 wd:Q2 ;
        wdt:P625 "Point(2 48)"^^geo:wktLiteral .
    wd:Q2 wdt:P31 wd:Q146 ; rdfs:label "Kitty"@en, "Mieze"@de ; schema:description "a cat"@en ; wdt:P40 wd:Q3 ;
        wdt:P625 "Point(2.001 48)"^^geo:wktLiteral .
    wd:Q3 wdt:P31 wd:Q146 . wd:Q8 rdfs:label "Ann"@en . wd:Q9 rdfs:label "Bob"@en ."""
PRICES = """
    wd:Q1 <urn:price> 5 ; <urn:seller> wd:Q9 ; <urn:at> "Point(2 48)"^^geo:wktLiteral .
    wd:Q2 <urn:price> 7 . wd:Q4 <urn:price> 9 . <urn:tag> <urn:for> "Tom"@en ."""
CHANGES = [
    (0, 'INSERT DATA { wd:Q4 wdt:P31 wd:Q146 ; wdt:P625 "Point(2.002 48)"^^geo:wktLiteral . wd:Q3 wdt:P40 wd:Q4 }'),
    (1, "INSERT DATA { wd:Q3 <urn:price> 1 ; <urn:seller> wd:Q8 }"),
    (0, 'INSERT DATA { wd:Q1 rdfs:label "Kater"@de . wd:Q9 rdfs:label "Robert"@de }'),
    (1, "DELETE DATA { wd:Q1 <urn:price> 5 }"),
]
CAT = "?i wdt:P31 wd:Q146 ."
PRICE = "SERVICE <SHOP> { ?i <urn:price> ?p }"
AROUND = "SERVICE wikibase:around { ?i wdt:P625 ?at . bd:serviceParam wikibase:center %s ; wikibase:radius '1' }"
GAS = """SERVICE gas:service { gas:program gas:gasClass "com.bigdata.rdf.graph.analytics.BFS" ;
    gas:in wd:Q1 ; gas:linkType wdt:P40 ; gas:out ?i ; gas:out1 ?depth }"""
QUERIES = {
    "labels of VALUES": f"SELECT ?i ?iLabel {{ VALUES ?i {{ wd:Q1 }} {LABEL} }}",
    "around alone": f"""SELECT ?i {{ {AROUND % '"Point(2 48)"^^geo:wktLiteral'} }}""",
    "gas alone": f"SELECT ?i ?depth {{ {GAS} }}",
    "a label that is only sorted by": f"SELECT ?i {{ {CAT} {LABEL} }} ORDER BY ?iLabel DESC(?i) LIMIT 1",
    "named subqueries": f"""SELECT ?i ?iLabel ?n WITH {{ SELECT ?i {{ {CAT} }} }} AS %cats
        WITH {{ SELECT (COUNT(*) AS ?n) {{ INCLUDE %cats }} }} AS %count {{ INCLUDE %cats INCLUDE %count {LABEL} }}""",
    "a reused alias": f"SELECT (SAMPLE(?i) AS ?i) (COUNT(*) AS ?n) {{ {CAT} }} GROUP BY ?i",
    "labels beside a SERVICE": f"SELECT ?i ?p ?iLabel ?iAltLabel ?iDescription {{ {CAT} {PRICE} {LABEL} }}",
    "labels first": f"SELECT ?i ?p ?iLabel {{ {LABEL} {CAT} OPTIONAL {{ {PRICE} }} }}",
    "an explicit label after OPTIONAL": f"SELECT * {{ {CAT} OPTIONAL {{ {PRICE} }} {LABELS % '?i rdfs:label ?name'} }}",
    "the label of an optional value": f"SELECT ?i ?p ?oLabel {{ {CAT} {PRICE} OPTIONAL {{ ?i wdt:P127 ?o }} {LABEL} }}",
    "labels of the other endpoint's values": f"SELECT ?iLabel ?pLabel ?iDescription {{ {PRICE} {LABEL} }}",
    "labels of its optional values": f"""SELECT ?iLabel ?sLabel
        {{ {CAT} OPTIONAL {{ SERVICE <SHOP> {{ ?i <urn:seller> ?s }} }} {LABEL} }}""",
    "labels of a UNION": f"SELECT ?i ?iLabel {{ {{ {CAT} }} UNION {{ {PRICE} }} {LABEL} }}",
    "labels as keys": f"SELECT ?iLabel (SUM(?p) AS ?sum) {{ {CAT} {PRICE} {LABEL} }} GROUP BY ?iLabel",
    "hints beside a SERVICE": f"""SELECT * {{ hint:Query hint:optimizer "None" . {CAT} hint:Prior hint:runFirst true .
        {PRICE} hint:Prior hint:runLast true }}""",
    "a named subquery beside a SERVICE": f"""SELECT ?i ?iLabel ?p WITH {{ SELECT ?i {{ {CAT} }} }} AS %cats
        {{ INCLUDE %cats {PRICE} {LABEL} }}""",
    "a SERVICE in a named subquery": f"""SELECT ?i ?iLabel ?p WITH {{ SELECT * {{ {PRICE} }} }} AS %prices
        {{ INCLUDE %prices {CAT} {LABEL} }}""",
    "a reused alias beside a SERVICE": f"SELECT (SAMPLE(?i) AS ?i) (SUM(?p) AS ?sum) {{ {CAT} {PRICE} }} GROUP BY ?i",
    "gas beside a SERVICE": f"SELECT ?i ?depth ?p {{ {GAS} {PRICE} }}",
    "around a place of the other endpoint": f"""SELECT ?i {{ hint:Query hint:optimizer "None" .
        SERVICE <SHOP> {{ wd:Q1 <urn:at> ?center }} {AROUND % "?center"} }}""",
}


def copied(text):
    return text.replace("SERVICE <SHOP>", "").replace("<urn:", "<urn:copy:")


@pytest.fixture(scope="module")
def shop():
    with Oxigraph() as server:
        yield server


@pytest.fixture
def servers(wikidata, shop):
    for server, data in ((wikidata, CATS + copied(PRICES)), (shop, PRICES)):
        server.update(f"{PREFIXES} DROP ALL; INSERT DATA {{ {data} }}")
    return wikidata, shop


def follows(servers, text, judged=None, **options):
    wikidata, shop = servers
    text, judged = text.replace("SHOP", shop.url).replace("WDQS", wikidata.url), copied(judged or text)
    answers = [own_answer(wikidata.url, judged)]
    with watching(text, **options) as watch:
        watch.reaches(answers[0])
        for server, update in CHANGES:
            servers[server].update(PREFIXES + update)
            wikidata.update(PREFIXES + copied(update))
            answers.append(own_answer(wikidata.url, judged))
            watch.reaches(answers[-1])
    assert answers[0]
    assert any(answer != answers[0] for answer in answers)


@pytest.mark.parametrize("text", QUERIES.values(), ids=QUERIES)
def test_the_events_follow_the_services_own_answer(servers, text):
    follows(servers, text, endpoint=servers[0].url)


@pytest.mark.parametrize("name", ["labels beside a SERVICE", "labels of its optional values", "hints beside a SERVICE"])
def test_with_bind_joins_and_provenance(servers, name):
    follows(servers, QUERIES[name], endpoint=servers[0].url, bind="on", provenance=True)


def test_labels_within_a_service_follow_the_outer_projection(servers):
    text = f"SELECT ?iLabel ?p {{ SERVICE <WDQS> {{ {CAT} {LABEL} }} {PRICE} }}"
    follows(servers, text, f"SELECT ?iLabel ?p {{ {CAT} {PRICE} {LABEL} }}")


def test_a_filter_sees_an_explicit_label(servers):
    """This version of the service lets only an outer query see it."""
    group, condition = f"{CAT} {PRICE} {LABELS % '?i rdfs:label ?n'}", 'FILTER(STRSTARTS(?n, "T"))'
    text, judged = f"SELECT * {{ {group} {condition} }}", f"SELECT * {{ {{ SELECT * {{ {group} }} }} {condition} }}"
    follows(servers, text, judged, endpoint=servers[0].url)


def test_a_join_on_a_label(servers):
    wikidata, shop = servers
    text = f"SELECT ?i ?tag {{ {CAT} {LABELS % '?i rdfs:label ?n'} SERVICE <{shop.url}> {{ ?tag <urn:for> ?n }} }}"
    with watching(text, endpoint=wikidata.url) as watch:
        watch.reaches(own_answer(wikidata.url, "SELECT * { VALUES (?i ?tag) { (wd:Q1 <urn:tag>) } }"))
        wikidata.update(PREFIXES + CHANGES[2][1])
        watch.reaches({})


def test_a_verbatim_text_with_a_later_named_subquery(servers):
    text = f"""SELECT ?i ?iLabel WITH {{ SELECT ?i {{ INCLUDE %cats }} }} AS %all
        WITH {{ SELECT ?i {{ {CAT} }} }} AS %cats {{ INCLUDE %all {LABEL} }}"""
    with pytest.raises(QueryError, match=r"line 1, column 54: no WITH before.*--verbatim"):
        prepared(text, endpoint=A)
    follows(servers, text, endpoint=servers[0].url, verbatim=True)


def clauses(text, **options):
    return [each for each in plan(text.replace("SHOP", B), endpoint=A, **options).inputs if isinstance(each, Clause)]


def test_a_label_needs_no_request_of_its_own_if_the_endpoint_binds_its_subject():
    assert [each.endpoint for each in clauses(QUERIES["labels beside a SERVICE"], bind="off")] == [A, B]


def test_a_hint_goes_with_its_pattern_or_nowhere():
    cats, prices = clauses(QUERIES["hints beside a SERVICE"], bind="off")
    assert cats.text.index("#optimizer>") < cats.text.index("P31") < cats.text.index("#runFirst>")
    assert "runLast" not in cats.text + prices.text


def test_files_pass_over_a_hint():
    assert run("SELECT * { ?s :p 1 . hint:Prior hint:rangeSafe true }", data=(turtle(":a :p 1 ."),)) == ["s=a"]


@pytest.mark.parametrize("options", [{}, {"data": (turtle(":a :p 1 ."),)}])
def test_a_feature_is_never_polled_as_a_host(options):
    with pytest.raises(QueryError, match="label> is a feature of an endpoint"):
        prepared(QUERIES["labels of the other endpoint's values"].replace("SHOP", B), **options)


def test_the_cause_of_a_timeout_is_shown(servers):
    wikidata, _ = servers
    slow = " ".join(f"?s{n} ?p{n} ?o{n} ." for n in range(8))
    text = f"SELECT (COUNT(*) AS ?n) {{ {slow} FILTER(?o0 != '{'long ' * 5000}') }}"
    with watching(text, endpoint=wikidata.url + "?maxQueryTimeMillis=200", every="1h") as watch:
        watch.job.until(lambda: watch.events)
        assert "TimeoutException" in watch.events[0].message
        assert "long" not in watch.events[0].message
