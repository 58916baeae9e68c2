"""The API and the client, against the real service and a real endpoint."""

import json
import uuid
from datetime import UTC, datetime, timedelta

import httpx
import pyoxigraph
import pytest
from rdflib import XSD, Graph, Literal, URIRef
from rdflib.util import from_n3

from sparqlwatch.datasets.oxigraph import Oxigraph
from sparqlwatch.jobs.processes import free_port
from sparqlwatch.service import ServiceError
from sparqlwatch.service.fold import Result
from tests.support.service import eventually

pytestmark = pytest.mark.flink

PRICES = "SELECT ?item ?price { ?item <x:price> ?price } ORDER BY DESC(?price)"


@pytest.fixture
def shop():
    with Oxigraph() as server:
        server.update("INSERT DATA { <x:a> <x:price> 1 . <x:b> <x:price> 2 }")
        yield server


@pytest.fixture
def name(service):
    """An id of the test's own. Queries whose ids start with it are removed afterwards."""
    name = f"q{uuid.uuid4().hex[:8]}"
    yield name
    for query in service.client.list():
        if query.id.startswith(name):
            service.client.remove(query.id)


def server_sent(service, name, count, last_event_id=None, then=lambda: None):
    """The first `count` events, and the id after them."""
    headers, events = {"Last-Event-ID": last_event_id} if last_event_id else {}, []
    with httpx.stream("GET", f"{service.url}/queries/{name}/events", headers=headers, timeout=60) as response:
        then()
        for line in response.iter_lines():
            if line.startswith("data: "):
                events.append(json.loads(line[6:]))
            elif line.startswith("id: ") and len(events) == count:
                return events, line[4:]
    raise AssertionError("the stream ended")


def test_a_query_from_registration_to_removal(service, shop, name):
    client = service.client
    assert client.add(name, PRICES, endpoint=shop.url, every="100ms").vars == ["item", "price"]
    updates = client.watch(name)
    rows = [{"item": URIRef("x:b"), "price": Literal(2)}, {"item": URIRef("x:a"), "price": Literal(1)}]
    first = next(updates)
    assert (first.kind, first.added) == ("snapshot", rows)
    shop.update("DELETE DATA { <x:a> <x:price> 1 }")
    second = next(updates)
    assert (second.kind, second.removed, second.added) == ("change", rows[1:], [])

    response = httpx.get(f"{service.url}/queries/{name}/result", headers={"Accept": "text/csv"}, timeout=60)
    assert (response.text, response.headers["Sparqlwatch-Seq"]) == ("item,price\r\nx:b,2\r\n", "2")
    assert client.get(name).state == "live"
    assert shop.url in httpx.get(f"{service.url}/queries/{name}/plan").json()["plan"]
    eventually(lambda: any(report.endpoint == shop.url for report in client.endpoints()))

    client.add(name, "ASK { ?item <x:price> 2 }", endpoint=shop.url)
    replaced = client.tail(name)
    assert [update.kind for update in updates] == ["closed"]
    assert json.loads(client.export(name)) == {"head": {}, "boolean": True}
    client.remove(name)
    assert [(event.kind, event.seq) for event in replaced] == [("snapshot", 1), ("closed", 2)]
    with pytest.raises(ServiceError) as refusal:
        client.result(name)
    assert refusal.value.status == 404


def test_late_readers_miss_nothing_while_the_data_changes(service, shop, name):
    service.client.add(name, PRICES, endpoint=shop.url, every="50ms")
    service.client.result(name)
    readers = []
    for price in range(3, 13):
        shop.update(f"INSERT DATA {{ <x:item{price}> <x:price> {price} }}")
        readers.append(service.client.tail(name))
    for events in readers:
        result = Result()
        while len(result.rows) < 12:
            result.apply(next(events))
        assert [int(row["price"]["value"]) for row in result.rows] == list(range(12, 0, -1))
        events.close()


def test_a_result_of_many_parts_reaches_a_late_reader_whole(service, name):
    content = "".join(f'<x:{n}> <x:p> "{n:0200}" .\n' for n in range(10_000)) + f'<x:a> <x:p> "01"^^<{XSD.integer}> .'
    service.client.add(name, "SELECT ?o { ?s ?p ?o }", data=[{"name": "many.nt", "content": content}])
    rows = service.client.result(name)
    assert len({row["o"] for row in rows}) == 10_001
    assert "01" in {str(row["o"]) for row in rows}
    assert "many.nt" in httpx.get(f"{service.url}/queries/{name}/plan", timeout=60).json()["plan"]


def test_a_subscriber_resumes_from_its_last_event_id(service, name):
    stream = f"http://example.org/{name}?kind=a"

    def publish(*numbers):
        document = "".join(f"<x:e{n}> {{ <x:a> <x:reading> {n} }}\n" for n in numbers)
        assert service.client.publish(stream, document, "application/trig") == len(numbers)

    service.client.add(name, f"SELECT ?n FROM STREAM <{stream}> {{ ?s <x:reading> ?n FILTER(?n > 1) }}")
    seen, cursor = server_sent(service, name, 1, then=lambda: publish(1, 2))
    server_sent(service, name, 2, then=lambda: publish(3, 4))
    missed, _ = server_sent(service, name, 3, cursor, then=lambda: publish(5))
    assert [(event["seq"], event["event"]) for event in seen + missed] == [(n - 1, f"x:e{n}") for n in (2, 3, 4, 5)]


def test_a_graph_as_rdf_patch_and_prov(service, shop, name):
    query = "CONSTRUCT { ?item <x:costs> ?price } { ?item <x:price> ?price }"
    service.client.add(name, query, endpoint=shop.url, every="100ms", provenance=True)
    assert len(list(pyoxigraph.parse(service.client.export(name, "nt"), pyoxigraph.RdfFormat.N_TRIPLES))) == 2
    assert URIRef(shop.url) in Graph().parse(data=service.client.export(name, "prov"), format="turtle").all_nodes()
    with httpx.stream("GET", f"{service.url}/queries/{name}/patch", timeout=60) as response:
        lines = filter(None, response.iter_lines())
        assert [next(lines)[:2] for _ in range(4)] == ["TX", "A ", "A ", "TC"]
        shop.update("DELETE DATA { <x:a> <x:price> 1 }")
        assert [next(lines) for _ in range(3)] == ["TX .", f'D <x:a> <x:costs> "1"^^<{XSD.integer}> .', "TC ."]


def test_a_dead_endpoint_is_told_to_those_who_come_later(service, name):
    url = f"http://127.0.0.1:{free_port()}/sparql"
    service.client.add(name, PRICES, endpoint=url)
    with pytest.raises(ServiceError, match=f"has no result yet: {url}"):
        service.client.result(name)
    event = next(service.client.tail(name))
    assert (event.kind, event.state, event.source) == ("status", "stale", url)


def test_a_pasted_query_of_wikidata_with_a_key_and_a_deadline(service, wikidata, shop, name):
    due = Literal(datetime.now(UTC) + timedelta(seconds=6)).n3()
    wikidata.update("DROP ALL; INSERT DATA { <x:a> a <x:Cat> ; rdfs:label 'Tom'@en }")
    shop.update(f"INSERT DATA {{ <x:a> <x:due> {due} }}")
    text = f"""SELECT ?iLabel {{ ?i a <x:Cat> SERVICE <{shop.url}?token=s3cret> {{ ?i <x:due> ?due }}
        SERVICE wikibase:label {{ bd:serviceParam wikibase:language "en" }} FILTER(?due < NOW()) }}"""
    options = {"endpoint": f"{wikidata.url}?apikey=s3cret", "every": "100ms", "confirm": 2, "provenance": True}
    added = service.client.add(name, text, **options)
    assert "PREFIX wikibase: <http://wikiba.se/ontology#>" in added.warnings[0]
    updates = service.client.watch(name)
    first = next(update for update in updates if update.added)
    assert first.added == [{"iLabel": Literal("Tom", "en")}]
    assert datetime.fromisoformat(first.parts[0].time) > from_n3(due).value

    assert service.client.add(name, added.query, **added.options).options == added.options
    wikidata.update("DELETE WHERE { ?i a <x:Cat> }")
    assert next(updates).removed == first.added
    paths = ["queries", f"queries/{name}/plan", f"queries/{name}/result?format=prov", "endpoints", "metrics"]
    shown = f"{added} {first} {[httpx.get(f'{service.url}/{path}').text for path in paths]}"
    assert "apikey=***" in shown
    assert "s3cret" not in shown


def test_a_verbatim_query(service, shop, name):
    text = "SELECT ?t { <x:a> ?p ?o BIND(TRIPLE(<x:a>, ?p, ?o) AS ?t) }"
    with pytest.raises(ServiceError, match="--verbatim") as refusal:
        service.client.add(name, text, endpoint=shop.url)
    assert (refusal.value.line, refusal.value.column) == (1, 30)
    service.client.add(name, text, endpoint=shop.url, verbatim=True)
    assert service.client.result(name) == [{"t": (URIRef("x:a"), URIRef("x:price"), Literal(1))}]
