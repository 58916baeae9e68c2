"""Identities, partitioning and prefilters."""

import msgspec
import pytest

from sparqlwatch.datasets import companies, monarch
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model import commands
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.query.planning.cache import shape_of
from sparqlwatch.service.schema import Definition
from tests.query.planning.generator import SERVICES, Queries, spell
from tests.query.planning.helpers import A, B, C, plan, prepared, turtle

ENDPOINTS = dict(zip(companies.SOURCES, (A, B, C), strict=True))
LEFT, RIGHT = f"SERVICE <{A}> {{ ?x :p ?y }}", f"SERVICE <{B}> {{ ?y :q ?z }}"
WINDOW = "FROM STREAM :s [RANGE 10s STEP 1s]"
POLLING = Settings().polling
UNCACHED = " # \\"


def registration(text, **options):
    return prepare("q", text, Options(**options), Settings(), parallelism=2, local=True).registration


@pytest.mark.parametrize("template", monarch.TEMPLATES, ids=lambda template: template.name)
def test_monarch_queries_share_their_large_clauses(template):
    texts = [template.query(number, ENDPOINTS) + UNCACHED for number in (1, 20)]
    first, second = (registration(text, bind="off").plan for text in texts)
    assert len(registration(texts[0]).plan.dependencies) == 2 * (template.family in ("MID", "MOST"))
    assert first.family == second.family
    assert (first.buckets, first.dependencies) == (2, ())
    assert all(operand.key is not None for operand in first.operands)
    if template.family in ("MID", "MOST"):
        assert first.id != second.id
        assert [own == other for own, other in zip(first.operands, second.operands, strict=True)] == [False, True, True]
    else:
        assert first == second


@pytest.mark.parametrize("seed", range(30))
def test_variable_names_change_no_plan_and_the_cache_changes_no_registration(seed):
    text = spell(Queries(seed).query(), **SERVICES)
    renamed = text.replace("?x", "$zebra").replace("?y", "?a").replace("?m", "?x")
    options = {"bind": "on" if seed % 2 else "off", "provenance": seed % 3 == 0}
    assert shape_of(text, Options(), 1, POLLING).key == shape_of(renamed, Options(), 1, POLLING).key
    assert shape_of(renamed + UNCACHED, Options(), 1, POLLING) is None
    first, cached, afresh = (registration(query, **options) for query in (text, renamed, renamed + UNCACHED))
    assert cached.plan is first.plan
    assert cached == msgspec.structs.replace(afresh, epoch=cached.epoch)
    assert cached.epoch != first.epoch
    assert commands.decode(commands.encode(commands.Add(afresh))).registration == afresh


@pytest.mark.parametrize(
    "template", ["'?%s'", '"it\'s ?%s"', "<urn:a?%s>", "?x && ?%s # ?x\n", "'#' && ?%s", "'''\n?%s'''", "?%s || ?y"]
)
def test_the_cache_tells_variables_from_what_looks_like_them(template):
    texts = [f"SELECT ?x {{ {LEFT} FILTER({template % name}) }}" for name in ("x", "y", "x")]
    assert [plan(text) for text in texts] == [plan(text + UNCACHED) for text in texts]
    assert plan(texts[0]) != plan(texts[1])


def test_a_cached_plan_is_explained_with_its_own_names():
    prepared(f"SELECT * {{ {LEFT} }}")
    assert "?v0 is ?other" in prepared(f"SELECT * {{ {LEFT} }}".replace("?x", "?other")).explain()


@pytest.mark.parametrize(("call", "equal"), [("RAND()", False), ("uuid ()", False), ("BNODE()", True)])
def test_random_values_belong_to_one_registration(call, equal):
    text = f"SELECT ({call} AS ?r) {{ {LEFT} }}"
    assert (plan(text).id == plan(text).id) == equal


def test_filters_and_projections_keep_the_family_and_the_operands():
    texts = [
        f"SELECT * {{ {LEFT} {RIGHT} }}",
        f"SELECT ?x {{ {LEFT} {RIGHT} FILTER(?z > 3) }}",
        f"SELECT ?y (COUNT(*) AS ?n) {{ {LEFT} {RIGHT} }} GROUP BY ?y ORDER BY ?n LIMIT 2",
    ]
    for buckets in (1, 3):
        plans = [plan(text, buckets=buckets) for text in texts]
        assert len({each.id for each in plans}) == 3
        assert len({(each.family, each.operands, each.buckets) for each in plans}) == 1


def test_provenance_leaves_no_trace_when_off_and_has_its_own_inputs_when_on():
    text, data = "SELECT DISTINCT ?x { ?x :p ?y }", (turtle(":a :p :b ."),)
    off, on = plan(text, data=data), plan(text, data=data, provenance=True)
    assert off.output.provenance is None
    assert not off.subplans[0].node.provenance
    assert off.inputs[0].id != on.inputs[0].id
    assert [operand.provenance for operand in (*off.operands, *on.operands)] == [False, True]


@pytest.mark.parametrize(
    ("body", "routes"),
    [
        (f"{LEFT} {RIGHT}", [(1, True), (0, True)]),
        (f"{LEFT} OPTIONAL {{ {RIGHT} }}", [(1, True), (0, False)]),
        (f"{LEFT} MINUS {{ {RIGHT} }}", [(1, True), (0, False)]),
        (f"{LEFT} {RIGHT} SERVICE <{C}> {{ ?y :r ?w }}", [(1, True), (0, True), (0, True)]),
        (f"{LEFT} {RIGHT} SERVICE <{C}> {{ ?z :r ?w }}", [(None, False), (1, True), (0, True)]),
        (f"{LEFT} {{ SELECT ?y (COUNT(*) AS ?n) {{ {RIGHT} }} GROUP BY ?y }}", [(1, True), (0, False)]),
        (f"{LEFT} {{ {RIGHT} }} UNION {{ SERVICE <{C}> {{ ?w :r ?y }} }}", [(1, False), (0, False), (1, False)]),
        (f"{LEFT} SERVICE SILENT <{B}> {{ ?y :q ?z }}", [(None, False), (0, True)]),
        (f"{{ SELECT * {{ {LEFT} }} LIMIT 9 }} OPTIONAL {{ {RIGHT} }}", None),
        (LEFT, None),
    ],
)
def test_partitioning(body, routes):
    planned = plan(f"SELECT * {{ {body} }}", bind="off", buckets=4)
    assert planned.buckets == (4 if routes else 1)
    if routes:
        assert [(operand.key, operand.spreadable) for operand in planned.operands] == routes
        assert [operand.position for operand in planned.operands] == list(range(len(routes)))


def test_small_files_take_one_bucket_unless_more_are_asked_for():
    text, data = "SELECT * { ?x :p ?y . ?y :q ?z }", (turtle(":a :p :b . :b :q :c ."),)
    assert (plan(text, data=data).buckets, plan(text, data=data, parallelism=3).buckets) == (1, 3)


def gates(body, **options):
    planned = plan(f"SELECT * {WINDOW} {{ {body} }}", stream={"urn:s": "kafka:s"}, **options)
    patterns = {source.id: source.pattern for source in planned.inputs}
    name = {
        operand.id: patterns[operand.input].predicate.strip("<>").rpartition("#")[2] for operand in planned.operands
    }
    return sorted(f"{name[gate.builder]} {name[gate.prober]}".replace("urn:", "") for gate in planned.prefilters)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("?x a :Student ; :takes :course", ["takes type"]),
        ("?x :paper :knn ; :work :ecp ; :degree :phd", ["paper degree", "paper work", "work degree"]),
        ("?x :paper :knn ; :work :ecp ; :degree ?d", ["paper degree", "paper work", "work degree"]),
        ("?x :work ?w ; :paper :knn ; :degree ?d", ["paper degree", "paper work"]),
        ("?x :paper :knn OPTIONAL { ?x :work ?w }", ["paper work"]),
        ("?x :work ?w OPTIONAL { ?x :paper :knn }", []),
        ("?x :work ?w MINUS { ?x :paper :knn }", []),
        ("{ ?x :paper :knn ; :knows ?y } UNION { ?x :work ?w ; :knows ?y }", []),
        ("?x :work ?w ; :degree ?d", []),
    ],
)
def test_prefilters(body, expected):
    assert gates(body) == gates(body, buckets=1, provenance=True) == expected
    assert gates(body, bloom="off") == []


@pytest.mark.parametrize(
    ("text", "options", "own"),
    [
        (f"{WINDOW} {{ ?x :p ?y }}", {}, None),
        (f"{WINDOW} {{ ?x :p ?y }}", {"since": "2020-01-01"}, "it starts in the past"),
        (f"{WINDOW} {{ ?x :p ?y FILTER(?y < NOW()) }}", {}, "it compares with NOW"),
        (f"{WINDOW} {{ ?x :p ?y SERVICE <{A}> {{ ?y :p ?z }} }}", {}, "it waits for the first answer"),
        (f"{WINDOW} {{ ?x :p :a ; :q ?y }}", {"bloom": "on"}, "--bloom is on"),
        ("FROM STREAM :s [ITEM 5] { ?x :p ?y }", {}, "a window counts"),
        (f"{WINDOW} FROM STREAM :t [RANGE 1s] {{ ?x :p ?y }}", {}, "it reads several streams"),
    ],
)
def test_windowed_registrations_share_a_family_but_no_plan(text, options, own):
    first, second = (prepared(f"SELECT * {text}", local=False, **options) for _ in range(2))
    assert first.registration.plan.id != second.registration.plan.id
    assert (first.registration.plan.family == second.registration.plan.family) == (own is None)
    assert (f"to itself, as {own}" if own else "shares its windows") in first.explain()


def test_a_windowed_query_groups_in_its_buckets_by_the_key_of_its_join():
    def groups_in_buckets(key):
        planned = plan(f"SELECT (COUNT(*) AS ?n) {WINDOW} {{ ?x :p ?y ; :q ?z }} GROUP BY {key}", local=False)
        return "Group(" in repr(planned.subplans)

    assert (groups_in_buckets("?x"), groups_in_buckets("?y")) == (True, False)


def test_a_definition_from_the_service_finds_the_plan_of_a_renamed_query():
    texts = [f"SELECT * {{ ?{name} <a:p> 1 }}" for name in "xy"]
    first, second = (shape_of(text, Definition(query=text, every="1s"), 1, POLLING) for text in texts)
    assert first.key == second.key != shape_of(texts[0], Definition(query=texts[0], every="2s"), 1, POLLING).key
