"""What Oxigraph, Virtuoso and Fuseki really answer."""

from collections import Counter
from contextlib import closing, contextmanager

import pytest
from msgspec.structs import replace

from sparqlwatch.connectors.sparql import SparqlClient, ask, requests
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.terms import FALSE, TRUE, XSD, literal
from sparqlwatch.operators.polling.client import PollError
from tests.support.endpoints import PollRig, fetch, polling, reply, select

TERMS = [
    "<http://example.org/é>",
    literal('a "quoted"\nline\\ \\u0041 é 😀'),
    literal("chat", language="fr-be"),
    literal("7", XSD + "integer"),
    literal("x", "http://example.org/type"),
    TRUE,
    FALSE,
]


def insert(server, predicate, objects):
    triples = " ".join(f"<urn:s{number}> <{predicate}> {term} ." for number, term in enumerate(objects))
    server.update(f"INSERT DATA {{ {triples} }}")


def load(server, folder, predicate, objects):
    path = folder / "data.nt"
    path.write_text("".join(f"<urn:s{number}> <{predicate}> {term} .\n" for number, term in enumerate(objects)))
    server.load(path)


def graph(text):
    return Clause(text, None, text, ("subject", "predicate", "object"), "graph")


@pytest.mark.parametrize("accept", ["application/sparql-results+json", "application/sparql-results+xml"])
def test_terms_come_back_as_they_were_stored(store, accept, monkeypatch, tmp_path):
    monkeypatch.setattr(requests, "_SOLUTIONS", accept)
    load(store, tmp_path, "urn:terms", TERMS)
    rows = fetch(store.url, select("?s <urn:terms> ?o OPTIONAL { ?s <urn:none> ?n }", "n o"))
    assert Counter(rows) == Counter((None, term) for term in TERMS)


def test_each_kind_of_term_works_as_a_key(store, tmp_path):
    load(store, tmp_path, "urn:keys", TERMS)
    clause = select("?s <urn:keys> ?o", "s o", bound="o")
    expected = [(f"<urn:s{number}>", term) for number, term in enumerate(TERMS)]
    for size in (1, 100):
        assert sorted(fetch(store.url, clause, [(term,) for term in TERMS], block_size=size)) == expected


def test_keys_of_two_columns_find_their_literals_in_any_plan_of_virtuoso(virtuoso):
    held = [*(f'"held {number}"@en' for number in range(30)), TRUE, literal("7", XSD + "integer")]
    insert(virtuoso, "urn:labels", held)
    rows = [(f"<urn:s{number}>", term) for number, term in enumerate(held)]
    clause, plan = select("?s <urn:labels> ?o", "s o", bound="s o"), 'DEFINE sql:select-option "order" '
    clause = replace(clause, text=plan + clause.text, values_at=len(plan) + clause.values_at)
    for wanted in (rows[5:30], rows[5:]):
        assert sorted(fetch(virtuoso.url, clause, [*wanted, ("<urn:s0>", '"lacking"@en')])) == sorted(wanted)


def test_a_key_finds_a_string_however_it_was_stored(store):
    insert(store, "urn:strings", ['"a"', f'"a"^^<{XSD}string>'])
    rows = fetch(store.url, select("?s <urn:strings> ?o", "s o", bound="o"), [('"a"',)])
    assert sorted(rows) == [("<urn:s0>", '"a"'), ("<urn:s1>", '"a"')]


def test_overlapping_keys_count_a_row_once(store):
    insert(store, "urn:overlap", ["<urn:a>", "<urn:a>", "<urn:b>", "<urn:c>"])
    keys = [("<urn:s0>", None), (None, "<urn:a>"), ("<urn:s0>", "<urn:a>"), ("<urn:s2>", None), ("_:b", None)]
    rows = fetch(store.url, select("?s <urn:overlap> ?o", "s o", bound="s o"), keys)
    assert sorted(rows) == [("<urn:s0>", "<urn:a>"), ("<urn:s1>", "<urn:a>"), ("<urn:s2>", "<urn:b>")]


def test_a_long_query_is_posted(store):
    insert(store, "urn:long", ["<urn:a>"])
    keys = [(f"<urn:s{number}>",) for number in range(450)]
    assert fetch(store.url, select("?s <urn:long> ?o", "s o", bound="s"), keys) == [("<urn:s0>", "<urn:a>")]


def test_ask_construct_and_describe(store):
    store.update("INSERT DATA { <urn:form> <urn:forms> true, <urn:a> }")
    assert ask(store.url, "ASK { ?s <urn:forms> ?o }", Settings())
    assert not ask(store.url, "ASK { ?s <urn:none> ?o }", Settings())
    triples = {("<urn:form>", "<urn:forms>", term) for term in (TRUE, "<urn:a>")}
    assert set(fetch(store.url, graph("CONSTRUCT { ?s <urn:forms> ?o } WHERE { ?s <urn:forms> ?o }"))) == triples
    assert set(fetch(store.url, graph("DESCRIBE <urn:form>"))) == triples
    assert fetch(store.url, graph("DESCRIBE <urn:nothing>")) == []


def test_a_refused_query_gives_the_servers_reason(store):
    with pytest.raises(UserError, match=r"HTTP 400: \w+"):
        ask(store.url, "ASK { ?s ?p }", Settings())


def test_blank_nodes_outlast_their_labels_and_a_change_elsewhere(store):
    add = "INSERT {{ [] <urn:blank> {} }} WHERE {{ }}".format
    store.update(add('"kept"'))
    with PollRig(store.url) as rig:
        rig.watch(select("?s <urn:blank> ?o", "s o"))
        [kept] = rig.next().rows
        store.update("DELETE { ?s ?p ?o } INSERT { [] ?p ?o } WHERE { ?s <urn:blank> ?o ; ?p ?o }")
        rig.polls(3)
        assert not rig.sent
        store.update(add('"new"'))
        rows = rig.next().rows
        assert len(rows) == 2
        assert kept in rows


def test_an_answer_cut_at_the_row_cap_is_read_in_pages_past_10000(virtuoso, tmp_path):
    objects = [f'"{number // 3}"' for number in range(12_500)]
    load(virtuoso, tmp_path, "urn:many", objects)
    assert Counter(fetch(virtuoso.url, select("?s <urn:many> ?o"))) == Counter((term,) for term in objects)


def test_pages_keep_the_dataset_and_limit_of_a_whole_query(virtuoso, tmp_path):
    (path := tmp_path / "data.nt").write_text("".join(f'<urn:s> <urn:p> "{number:04}" .\n' for number in range(2600)))
    virtuoso.load(path, "urn:other")
    text = "SELECT ?o FROM <urn:other> WHERE { ?s <urn:p> ?o } ORDER BY DESC(?o) LIMIT 2100"
    rows = fetch(virtuoso.url, Clause("c", None, text, ("o",)))
    assert sorted(rows) == [(f'"{number:04}"',) for number in range(500, 2600)]


def test_data_that_changes_between_pages_gives_no_false_removal(virtuoso, tmp_path):
    objects = [f'"{number:04}"' for number in range(2500)]
    load(virtuoso, tmp_path, "urn:moving", objects)
    requests = []

    @contextmanager
    def turn():
        requests.append(1)
        if len(requests) == 3:  # The cut answer and the first page have been read.
            virtuoso.update('DELETE DATA { <urn:s0> <urn:moving> "0000" }')
        yield

    with closing(SparqlClient(virtuoso.url, polling())) as client:
        rows, _ = client.fetch(select("?s <urn:moving> ?o"), [], turn=turn)
    assert sorted(rows) == [(term,) for term in objects[1:]]


def test_data_that_never_holds_still_gives_no_answer(virtuoso, tmp_path):
    load(virtuoso, tmp_path, "urn:restless", [f'"{number}"' for number in range(2100)])
    numbers = iter(range(100))

    @contextmanager
    def turn():
        virtuoso.update(f'INSERT DATA {{ <urn:s> <urn:restless> "x{next(numbers)}" }}')
        yield

    with closing(SparqlClient(virtuoso.url, polling())) as client, pytest.raises(PollError, match="kept changing"):
        client.fetch(select("?s <urn:restless> ?o"), [], turn=turn)


def test_a_graph_that_virtuoso_cuts_in_silence_is_refused(virtuoso, tmp_path):
    load(virtuoso, tmp_path, "urn:graph", [f'"{number}"' for number in range(2100)])
    text = "CONSTRUCT { ?s <urn:graph> ?o } WHERE { ?s <urn:graph> ?o }"
    assert len(fetch(virtuoso.url, graph(text + " LIMIT 1500"))) == 1500
    with pytest.raises(PollError, match="cuts graphs at 2,000 triples"):
        fetch(virtuoso.url, graph(text))


def test_an_anytime_answer_of_virtuoso_is_refused(virtuoso, tmp_path):
    load(virtuoso, tmp_path, "urn:slow", [f'"{number}"' for number in range(1500)])
    pattern = "?a <urn:slow> ?x . ?b <urn:slow> ?y . ?c <urn:slow> ?z FILTER (CONCAT(?x, ?y) != ?z)"
    clause = Clause("c", None, f"SELECT (COUNT(*) AS ?n) WHERE {{ {pattern} }}", ("n",))
    for _ in range(10):  # On a busy machine it may fail with status 500 instead.
        with pytest.raises(PollError) as refusal:
            fetch(virtuoso.url + "&timeout=1000", clause, timeout="20s")
        if "HTTP 500" not in str(refusal.value):
            break
    refusal.match("partial: S1TAT")


def test_digest_authentication_at_virtuoso(virtuoso, monkeypatch):
    url = virtuoso.origin + "/sparql-auth"
    table = {url: {"auth": "digest", "user": "dba", "secret_env": "TEST_SECRET"}}
    monkeypatch.setenv("TEST_SECRET", "dba")
    assert ask(url, "ASK { ?s ?p ?o }", polling(endpoints=table))
    monkeypatch.setenv("TEST_SECRET", "mistyped")
    with pytest.raises(UserError, match="HTTP 401"):
        ask(url, "ASK { ?s ?p ?o }", polling(endpoints=table))


@pytest.mark.parametrize("store", ["oxigraph", "fuseki"], indirect=True)
def test_an_answer_that_breaks_off_after_status_200_is_refused(store, server, tmp_path):
    load(store, tmp_path, "urn:first", [f'"{number:0200}"' for number in range(8000)])
    server.answer = reply(status=500)
    clause = select(f"{{ ?s <urn:first> ?o }} UNION {{ SERVICE <{server.url}> {{ ?s ?p ?o }} }}")
    with pytest.raises(PollError, match=r"incomplete|cut before"):
        fetch(store.url, clause)


def test_pages_hold_long_computed_values(virtuoso, tmp_path):
    load(virtuoso, tmp_path, "urn:wide", [f'"{number}"' for number in range(2100)] + [f'"{"x" * 20_000}"'])
    text = "SELECT ?s ?n (CONCAT(?v, 'é') AS ?o) WHERE { ?s <urn:wide> ?v OPTIONAL { ?s <urn:none> ?n } }"
    rows = fetch(virtuoso.url, Clause("c", None, text, ("s", "n", "o")))
    assert len(set(rows)) == len(rows) == 2101
    assert ("<urn:s2100>", None, f'"{"x" * 20_000}é"') in rows
