"""SERVICE in its forms, `--endpoint`, `--catalog` and the bind join."""

import pytest

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.plan import PollInterval
from tests.query.planning.generator import answer
from tests.query.planning.helpers import PREFIX, A, B, C, brief, plan, prepared, run, store
from tests.support.data import DATA, needs_data
from tests.support.pipeline import Pipeline
from tests.support.w3c import ordered_rows

OPEN = f"SERVICE <{B}> {{ ?y :q ?z }}"


def catalog(**descriptions):
    urls = {"a": A, "b": B}
    text = "".join(f"[] a v:Dataset ; v:sparqlEndpoint <{urls[n]}> ; {more} . " for n, more in descriptions.items())
    return (Document("void.ttl", f"@prefix v: <http://rdfs.org/ns/void#> . @prefix : <urn:> . {text}"),)


@pytest.mark.parametrize(
    ("first", "second", "bound"),
    [
        (":a :p ?y", "?y :q ?z", True),
        ("?y :name 'x'", "?y :q ?z . ?z a :C", True),
        ("?y :name 'x'", "?y :reviewed true", True),
        ("SELECT ?y { ?x :p ?y } ORDER BY ?y LIMIT 5", "?y :q ?z", True),
        ("VALUES ?x { :a :b } ?x :p ?y", "?y :q ?z", True),
        ("?x :p ?y", "?y :q ?z", False),
        ("?y a :C", "?y :q ?z", False),
        (":a :p ?y", "?y a :C ; :q ?z", True),
        (":a :p ?x . ?x :r ?y", "?y a :C ; :q ?z", True),
        (":a :p ?x . ?y :r ?x", "?y a :C ; :q ?z", False),
        (":a :p+ ?y", "?y a :C ; :q ?z", False),
        ("?y :name 'x'", "?y a :C ; :q ?z", False),
        (":a :p ?y", ":b :q ?y", False),
        (":a :p ?y", "SELECT * { ?y :q ?z } ORDER BY ?y LIMIT 500", False),
        (":a :p ?y", "?w :q ?z OPTIONAL { ?z :q ?y }", False),
    ],
)
def test_the_rule_for_bind_joins(first, second, bound):
    services = [f"SERVICE <{A}> {{ {first} }}", f"SERVICE <{B}> {{ {second} }}"]
    for order in (services, services[::-1]):
        planned = plan(f"SELECT * {{ {' '.join(order)} }}")
        assert [source.endpoint for source in planned.inputs if source.bound] == [B] * bound
        assert (planned.family == planned.id, planned.buckets) == ((True, 1) if bound else (False, 2))
        assert not plan(f"SELECT * {{ {' '.join(order)} }}", bind="off").dependencies


def test_a_catalog_s_sizes_sway_the_rule():
    text = f"SELECT * {{ SERVICE <{A}> {{ :a :p ?y }} SERVICE <{B}> {{ %s }} }}"
    assert not plan(text % "?y :q ?z", catalog=catalog(b="v:triples 500")).dependencies
    assert plan(text % "?y a :C", catalog=catalog(b="v:triples 900000000")).dependencies


def test_plans_do_not_share_a_dependent_clause():
    first, second = (plan(f"SELECT {head} {{ VALUES ?y {{ :a }} {OPEN} }}") for head in ("?y", "?z"))
    assert first.dependencies[0].clause != second.dependencies[0].clause


def test_a_bind_join_asks_for_the_whole_clause_only_while_a_key_is_unbound():
    sites, asked = {A: store(":a :p 'urn:k' ."), B: store(":k :q 1 . :l :q 2 .")}, []

    def spy(text):
        asked.append("VALUES" in text)
        return [tuple(map(str, row)) for row in sites[B].query(text)]

    text = f"SELECT ?y ?z {{ SERVICE <{A}> {{ :a :p ?text }} BIND(IRI(?text) AS ?y) {OPEN} }}"
    with Pipeline(endpoints={A: sites[A], B: spy}) as job:
        job.add("q", PREFIX + text)
        for update, rows, forms in [
            ("INSERT DATA {}", ["y=k z=1"], {True}),
            ("INSERT DATA { :a :p 7 }", ["y=k z=1", "y=k z=1", "y=l z=2"], {True, False}),
            ("DELETE DATA { :a :p 7 }", ["y=k z=1"], {True}),
        ]:
            sites[A].update(PREFIX + update)
            job.settle()
            asked.clear()
            job.settle()
            assert (brief(job.rows("q")), set(asked)) == (rows, forms)
        assert len(job.events("q")) == 3


def test_endpoints_from_the_data_come_and_go():
    sites = {A: store(f":b :at <{B}>, 'no endpoint' ."), B: store(":x :q 1 ."), C: store(":x :q 2 .")}
    text = f"SELECT ?site ?z {{ SERVICE ?e {{ ?y :q ?z }} SERVICE <{A}> {{ ?site :at ?e }} }}"
    with Pipeline(endpoints=sites) as job:
        job.add("q", PREFIX + text)
        job.settle()
        assert brief(job.rows("q")) == ["site=b z=1"]
        sites[A].update(f"{PREFIX} DELETE DATA {{ :b :at <{B}> }} ; INSERT DATA {{ :c :at <{C}> }}")
        job.settle()
        assert brief(job.rows("q")) == ["site=c z=2"]
        assert len(job.events("q")) == 2


@pytest.mark.parametrize(
    "text",
    [
        f"SELECT ?z {{ VALUES ?e {{ <{A}> <{B}> }} SERVICE ?e {{ ?y :q ?z }} }}",
        f"SELECT ?z {{ {{ BIND(<{A}> AS ?e) }} UNION {{ BIND(<{B}> AS ?e) }} SERVICE ?e {{ ?y :q ?z }} }}",
        f"SELECT ?z {{ VALUES ?e {{ <{A}> <{B}> }} OPTIONAL {{ SERVICE ?e {{ ?y :q ?z }} }} }}",
        f"SELECT ?z {{ SERVICE ?e {{ ?y :q ?z }} }} VALUES ?e {{ <{A}> <{B}> }}",
    ],
)
def test_listed_endpoints_are_plain_clauses(text):
    assert [(source.endpoint, source.dependent) for source in plan(text).inputs] == [(A, False), (B, False)]
    assert run(text, {A: store(":x :q 1 ."), B: store(":x :q 2 .")}) == ["z=1", "z=2"]


@pytest.mark.parametrize("bind", ["on", "off"])
def test_silent_gives_one_empty_solution_until_it_answers(bind):
    sites = {A: store(":a :p :k .")}
    text = f"SELECT ?y ?z {{ SERVICE <{A}> {{ :a :p ?y }} SERVICE SILENT <{B}> {{ ?y :q ?z }} }}"
    with Pipeline(endpoints=sites) as job:
        job.add("q", PREFIX + text, Options(bind=bind))
        job.settle()
        assert brief(job.rows("q")) == ["y=k"]
        sites[B] = store(":k :q 1 .")
        job.settle()
        del sites[B]
        job.settle()
        assert brief(job.rows("q")) == ["y=k z=1"]


def test_a_nested_service_is_polled_directly_unless_it_is_a_feature_of_the_endpoint():
    nested = plan(f"SELECT * {{ SERVICE <{A}> {{ ?x :p ?y {OPEN} }} }}")
    assert [source.endpoint for source in nested.inputs] == [A, B]
    label = "SERVICE <http://wikiba.se/ontology#label> { :param :language 'en' }"
    for planned in (
        plan(f"SELECT * {{ SERVICE <{A}> {{ ?x :p ?y {label} }} }}"),
        plan(f"SELECT ?xLabel {{ ?x :p ?y {label} }}", endpoint=A),
    ):
        assert [(source.endpoint, "wikiba.se" in source.text) for source in planned.inputs] == [(A, True)]


@pytest.mark.parametrize(
    "text",
    [
        "SELECT ?x { ?x :p ?y FILTER NOT EXISTS { ?y :p ?x } }",
        "ASK { ?x :p :b }",
        "ASK { ?x :p :nothing }",
        "CONSTRUCT { ?y :r ?x } { ?x :p ?y }",
        "DESCRIBE :a",
    ],
)
def test_a_query_with_no_service_is_sent_whole(text):
    site = store(":a :p :b, :c . :b :p :a .")
    assert len(plan(text, endpoint=A).inputs) == 1
    assert run(text, {A: site}, endpoint=A) == brief(answer(site, PREFIX + text))


def test_a_query_sent_whole_keeps_its_order():
    site = store(":a :p 2 . :b :p 1 . :c :p 3 .")
    with Pipeline(endpoints={A: site}) as job:
        job.add("q", PREFIX + "SELECT ?x { ?x :p ?n } ORDER BY DESC(?n)", Options(endpoint=A))
        job.settle()
        site.update(PREFIX + "DELETE DATA { :b :p 1 } ; INSERT DATA { :b :p 9 }")
        job.settle()
        assert [dict(row)["x"] for row in ordered_rows(job.events("q"))] == ["<urn:b>", "<urn:c>", "<urn:a>"]


def test_connected_patterns_and_their_filters_go_to_the_endpoint_together():
    filters = "FILTER(:vendor(?n)) FILTER NOT EXISTS { ?x :no 1 }"
    text = f"SELECT ?x {{ ?x :p [ :r ?y ] {OPEN} ?x :s ?n . ?u :t ?z {filters} }}"
    texts = [source.text for source in plan(text, endpoint=A).inputs if source.endpoint == A]
    together, alone = sorted(texts, key=len, reverse=True)
    assert all(part in together for part in ("<urn:p>", "<urn:r>", "<urn:s>", "<urn:vendor>", "NOT EXISTS"))
    assert "<urn:t>" in alone


@pytest.mark.parametrize(
    "body",
    [
        "GRAPH ?g { ?x :p ?y OPTIONAL { %s } }",
        "GRAPH ?g { %s }",
        "GRAPH ?g { %s MINUS { ?x :p ?y } }",
        "GRAPH :g { ?x :p ?y %s }",
        "GRAPH ?g { SELECT (COUNT(*) AS ?n) { ?x :p ?y %s } }",
    ],
)
def test_graph_around_a_service_keeps_its_meaning(body):
    graphs, values = ":g { :a :p :k, :l } :h { :b :p :m }", "VALUES (?y ?z) { (:k 1) (:n 2) }"
    sites = {A: store(graphs), B: store(":k :q 1 . :n :q 2 .")}
    local = run(f"SELECT * {{ {body % values} }}", data=(Document("d.trig", f"@prefix : <urn:> . {graphs}"),))
    assert run(f"SELECT * {{ {body % OPEN} }}", sites, endpoint=A) == local
    assert local


def test_describe_asks_the_endpoint_about_what_a_service_finds():
    sites = {A: store(":k :p 1 . :l :p 2 ."), B: store(":k :q 1 .")}
    assert run(f"DESCRIBE ?y {{ {OPEN} }}", sites, endpoint=A) == ["object=1 predicate=p subject=k"]


def test_a_catalog_chooses_the_sources_and_explains_them():
    void = catalog(a="v:propertyPartition [ v:property :p ]", b="v:propertyPartition [ v:property :q ]")
    text = "SELECT ?x ?z { ?x :p ?y . ?y :q ?z }"
    assert run(text, {A: store(":a :p :k ."), B: store(":k :q 1 .")}, catalog=void) == ["x=a z=1"]
    explanation = prepared(text, catalog=void).explain()
    assert all(part in explanation for part in ("Sources chosen", "Federated form", f"SERVICE <{B}>"))


@needs_data("monarch")
def test_intervals_come_from_every_or_else_from_the_catalog():
    path = DATA / "monarch" / "stockMarketVOID.owl"
    void = (Document(path.name, path.read_text(encoding="utf-8")),)
    url = void[0].content.partition("sparqlEndpoint")[2].partition(">")[2].partition("<")[0].strip()
    text = f"SELECT * {{ SERVICE <{url}> {{ ?x :p ?y }} }}"
    (learnt,) = prepared(text, catalog=void).registration.intervals.values()
    assert learnt.every is None
    assert learnt.first > 0
    assert list(prepared(text, catalog=void, every="2s").registration.intervals.values()) == [PollInterval(every=2000)]


def test_a_limit_with_no_order_is_warned_of():
    assert "without ORDER BY" in prepared("SELECT * { ?x :p ?y } LIMIT 5", endpoint=A).warnings[0]
    assert A in prepared(f"SELECT * {{ SERVICE <{A}> {{ SELECT * {{ ?x :p ?y }} LIMIT 5 }} }}").warnings[0]
    assert not prepared("SELECT * { ?x :p ?y } ORDER BY ?x LIMIT 5", endpoint=A).warnings
    assert not prepared(f"SELECT * {{ {OPEN} }} LIMIT 5").warnings


def test_a_refused_endpoint_is_refused_each_time():
    for _ in range(2):
        with pytest.raises(UserError, match="password"):
            plan("SELECT * { SERVICE <http://user:secret@a.example/> { ?x :p ?y } }")
