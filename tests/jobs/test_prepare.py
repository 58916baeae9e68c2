"""Streams, refusals, limits and explanations."""

import socket

import pytest

from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Clause, Pattern, Window
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.topics import stream_topic
from tests.query.planning.helpers import A, B, plan, prepared, turtle
from tests.support.data import DATA, needs_data

WINDOWS = "FROM NAMED WINDOW :w ON :s [RANGE PT10S STEP PT1S] FROM NAMED WINDOW :v ON :t [RANGE PT2S STEP PT2S]"
CLAUSE = f"SERVICE <{A}> {{ ?x :p ?y }}"
CORPUS = sorted(path for glob in ("sib/*.rq", "fedbench/*.rq", "rspql/**/*.rspql") for path in DATA.glob(glob))
INVALID = {"q12.rspql": r"\?p is selected but not grouped"}


def test_each_pattern_is_matched_in_its_own_window():
    registration = prepared(
        f"REGISTER ISTREAM :out AS SELECT * {WINDOWS} {{ WINDOW :w {{ ?x :p ?y }} WINDOW ?any {{ ?y :q 1 }} }}",
        local=False,
        stream={"urn:t": "kafka:mine"},
        lateness="2s",
    ).registration
    planned = registration.plan
    assert registration.report == "istream"
    assert planned.windows == (Window(0, 10_000, 1000), Window(1, 2000, 2000))
    assert [(s.location, s.lateness) for s in planned.streams] == [
        (f"kafka:{stream_topic('urn:s')}", 2000),
        ("kafka:mine", 2000),
    ]
    assert {(source.pattern.predicate, source.window) for source in planned.inputs} == {
        ("<urn:p>", 0),
        ("<urn:q>", 0),
        ("<urn:q>", 1),
    }


def test_a_window_is_joined_with_an_endpoint_and_never_binds_it():
    result = prepared(f"SELECT * {WINDOWS} {{ WINDOW :w {{ :a :p ?y }} ?y :q ?z }}", local=False, endpoint=A, bind="on")
    assert [source.dependent for source in result.registration.plan.inputs if isinstance(source, Clause)] == [False]
    assert "ignored" in result.warnings[0]


def test_a_subscription_reads_single_events_in_one_bucket():
    planned = plan("SELECT * FROM STREAM :s { GRAPH ?g { ?x :p ?y } ?y :q ?z }", local=False)
    assert (planned.is_subscription, planned.buckets) == (True, 1)
    assert {(source.pattern, source.window) for source in planned.inputs} == {
        (Pattern(0, "<urn:p>", 1, 2), None),
        (Pattern(0, "<urn:q>", 1), None),
    }


@pytest.mark.parametrize(("source", "stream"), [("FROM STREAM :s", {}), ("", {"urn:s": ""})])
def test_history_is_one_window_over_everything(source, stream):
    registration = prepared(f"SELECT * {source} {{ ?x :p ?y }}", history=True, stream=stream).registration
    assert (registration.report, registration.close_at_end) == ("rstream", True)
    assert registration.plan.windows == (Window(0, 0, 0),)
    assert registration.plan.streams[0].location == f"kafka:{stream_topic('urn:s')}"
    assert registration.plan.streams[0].until is not None


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("SELECT * { ?x :p ?y }", {}, "--endpoint URL, --data FILE or --catalog"),
        ("SELECT * { ?x :p ?y }", {"endpoint": A, "data": (turtle(":a :p 1 ."),)}, "both --endpoint and --data"),
        ("SELECT * { ?x :p ?y }", {"endpoint": "ftp://a.example/"}, "ftp"),
        ("SELECT * { ?x :p ?y }", {"data": (turtle(":a :p"),)}, "data.trig"),
        ("SELECT * FROM :g { ?x :p ?y }", {"data": (turtle(":a :p 1 ."),)}, "--data 'urn:g=FILE'"),
        (f"SELECT * {{ {CLAUSE} FILTER(:vendor(?x)) }}", {}, "function <urn:vendor> is not supported"),
        ("SELECT (<http://www.w3.org/2001/XMLSchema#int>(1, 2) AS ?x) {}", {}, "takes 1 argument"),
        ("SELECT * { SERVICE ?e { ?x :p ?y } }", {}, r"binds \?e"),
        (f"SELECT * {{ {CLAUSE} }}", {"every": "0"}, "at least 1ms"),
        (f"SELECT * {{ {CLAUSE} }}", {"every": "soon"}, "not a duration"),
        (f"SELECT * {{ {CLAUSE} }}", {"parallelism": 0}, "from 1 to"),
        ("SELECT * FROM STREAM :s { ?x :p ?y }", {}, "--stream 'urn:s=FILE'"),
        ("SELECT * FROM STREAM :s { ?x :p ?y }", {"stream": {"urn:s": "missing.nq"}}, "no such file"),
        ("SELECT * FROM STREAM :s { ?x :p ?y }", {"local": False, "stream": {"urn:s": __file__}}, "only from Kafka"),
        ("SELECT * FROM STREAM :s { ?x :p ?y }", {"stream": {"urn:s": "kafka:sparqlwatch.changes"}}, "internal"),
        ("SELECT * FROM STREAM :s { ?x :p ?y }", {"local": False, "stream_format": "csv"}, "not an RDF format"),
        ("SELECT * FROM STREAM :s { ?x :p ?y }", {"local": False, "rate": 0}, "above 0"),
        ("SELECT * FROM STREAM :s { ?x :p ?y }", {"local": False, "since": "yesterday"}, "not a time"),
        (f"SELECT * FROM STREAM :s {{ ?x :p ?z {CLAUSE} }}", {"local": False}, "subscription cannot have SERVICE"),
        (f"SELECT * {WINDOWS} {{ WINDOW :w {{ ?x :p ?e }} SERVICE ?e {{ ?x :q ?y }} }}", {"local": False}, "VALUES"),
        (f"SELECT * {WINDOWS} {{ ?x :p ?y }}", {"local": False}, "outside SERVICE and WINDOW"),
        (f"SELECT * {WINDOWS} {{ WINDOW :w {{ ?x :p ?y }} }}", {"history": True}, "--since"),
        ("SELECT * { ?x :p ?y }", {"history": True}, "names no stream"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(UserError, match=message):
        prepared(text, **options)


def test_plans_that_would_explode_are_refused():
    nested = "WINDOW ?w { " * 30 + "?x :p ?y" + " }" * 30
    tests = " && ".join(f"EXISTS {{ ?x :p {number} }}" for number in range(400))
    doubling = "".join(f"BIND(EXISTS {{ ?a :p ?b FILTER(?b > ?e{i}) }} AS ?e{i + 1}) " for i in range(40))
    for body in (nested, f"?x :p ?y FILTER({tests})", f"?x :p ?e0 {doubling}"):
        with pytest.raises(UserError, match="too complex"):
            plan(f"SELECT * {WINDOWS} {{ {body} }}", local=False, data=(turtle(":a :p 1 ."),))


def test_bind_joins_give_way_when_they_make_the_plan_too_complex():
    chain = "".join(f"BIND(IRI(?t{i}) AS ?k{i}) SERVICE <{B}> {{ ?k{i} :p ?t{i + 1} }} " for i in range(14))
    result = prepared(f"SELECT ?t14 {{ SERVICE <{A}> {{ :a :p ?t0 }} {chain} }}")
    assert not result.registration.plan.dependencies
    assert "too complex" in result.warnings[0]


def test_explain_tells_of_clauses_intervals_and_keys():
    text = f"SELECT ?x {{ {CLAUSE} SERVICE <{B}> {{ ?y :q ?z }} }}"
    whole, bound = prepared(text, every="30s").explain(), prepared(text, bind="on").explain()
    for part in (f"[1] {A}, polled every 30s", "2 buckets", "[2] by ?y", "join on ?y", "no bind join: the other side"):
        assert part in whole
    for part in ("interval that is learnt", "VALUES (?v0) { ... }", "bind join on ?y: --bind is on", "1 bucket"):
        assert part in bound


def test_explain_tells_of_windows_and_prefilters():
    explanation = prepared(f"SELECT * {WINDOWS} {{ WINDOW :w {{ ?x :p :a ; :q ?y }} }}", local=False).explain()
    for part in ("window 1: range 10s, step 1s", "?x <urn:q> ?y", "[2] by ?x waits for a match in [1] by ?x"):
        assert part in explanation


@pytest.fixture
def offline(monkeypatch):
    def refuse(*arguments, **_):
        raise AssertionError(f"planning used the network: {arguments}")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)


@needs_data("sib", "fedbench", "rspql")
@pytest.mark.parametrize("path", CORPUS, ids=lambda path: path.name[:24])
def test_real_queries_are_planned_and_explained_with_no_request(path, offline):
    options = Options(base=path.as_uri(), endpoint=A if path.parent.name == "sib" else None)
    text, draft = path.read_text(encoding="utf-8"), path.suffix == ".rspql"
    if path.name in INVALID:
        with pytest.raises(UserError, match=INVALID[path.name]):
            prepare(path.stem, text, options, Settings(), parallelism=2, local=True, draft=draft)
        return
    result = prepare(path.stem, text, options, Settings(), parallelism=2, local=True, draft=draft)
    planned, explanation = result.registration.plan, result.explain()
    assert all(f"[{number}] " in explanation for number in range(1, len(planned.inputs) + 1))
    assert planned.inputs
    assert not any("bind join is used" in warning for warning in result.warnings)


@needs_data("sib")
@pytest.mark.parametrize("name", ["Bgee_016", "Rhea_18", "SwissLipids_6", "UniProt_45_*", "UniProt_92_*", "emi_006"])
def test_unselective_real_clauses_are_bound(name, offline):
    (path,) = DATA.glob(f"sib/{name}.rq")
    result = prepare(
        "q", path.read_text(encoding="utf-8"), Options(), Settings(), parallelism=2, local=True, draft=True
    )
    assert any(source.bound for source in result.registration.plan.inputs)
