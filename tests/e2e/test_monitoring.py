"""Polled queries on the shared service: real Flink at parallelism 2, real Kafka, real endpoints."""

import msgspec
import pytest
from kafka import KafkaProducer

from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.service import ServiceError
from tests.support import w3c
from tests.support.data import needs_data
from tests.support.e2e import CountingRelay, Reader
from tests.support.pipeline import fold
from tests.support.servers import Oxigraph, needs_virtuoso
from tests.support.service import eventually

pytestmark = pytest.mark.flink


@needs_data("lubm")
@needs_virtuoso
def test_a_join_of_virtuoso_and_oxigraph_follows_every_change(service, campus):
    campus.watch(service, "campus")
    flink = FlinkApi(service.flink)
    job = flink.live_job("sparqlwatch")
    [join] = [vertex for vertex in flink.call(f"/jobs/{job}")["vertices"] if vertex["name"] == "Hash join"]
    assert join["parallelism"] == 2
    assert eventually(lambda: flink.metric(job, "polls") and flink.metric(job, "join_rows"))


def test_200_queries_that_differ_in_their_variables_cause_the_requests_of_one(service, endpoint):
    endpoint.update("INSERT DATA { <a:s> <a:p> 1 }")
    with CountingRelay(endpoint) as relay, Reader(service.kafka) as reader:
        queries = {f"same{n}": f"SELECT * {{ SERVICE <{relay.url}> {{ ?s{n} <a:p> ?o{n} }} }}" for n in range(200)}
        service.client.add_many(queries, every="1h")
        for number, name in enumerate(queries):
            [event] = eventually(lambda name=name: reader.events(name))
            assert set(event.added[0].row) == {f"s{number}", f"o{number}"}
        assert relay.requests == 1
        for name in queries:
            service.client.remove(name)


def test_a_large_result_arrives_in_parts_and_one_changed_row_in_one_small_event(service, endpoint):
    endpoint.add("".join(f'<a:s{n}> <a:p> "{n}" .\n' for n in range(100_000)).encode())
    service.client.add("large", "SELECT * { ?s <a:p> ?o }", endpoint=endpoint.url, every="1s")
    with Reader(service.kafka) as reader:
        eventually(lambda: any(b'"last":true' in value[:300] for value in reader.values("large")), 120)
        parts = reader.events("large")
        assert [part.last for part in parts] == [False] * (len(parts) - 1) + [True]
        assert len(parts) > 1 and max(map(len, reader.values("large"))) < 1_000_000
        assert fold(parts) == {frozenset({("s", f"<a:s{n}>"), ("o", f'"{n}"')}): 1 for n in range(100_000)}
        endpoint.update('DELETE DATA { <a:s7> <a:p> "7" }; INSERT DATA { <a:s7> <a:p> "seven" }')
        [value] = eventually(lambda: reader.values("large")[len(parts) :], 120)
    service.client.remove("large")
    change = msgspec.json.decode(value)
    assert len(value) < 500
    assert [[entry["row"]["o"]["value"] for entry in change[side]] for side in ("removed", "added")] == [
        ["7"],
        ["seven"],
    ]


def test_a_bad_query_a_garbage_command_and_a_dead_endpoint_stop_no_other_query(service, endpoint):
    client = service.client
    client.add("bystander", "SELECT * { ?s ?p ?o }", endpoint=endpoint.url, every="200ms")
    with pytest.raises(ServiceError, match="line 2, column 8") as refusal:
        client.add("malformed", "SELECT * {\n?s ?p  }", endpoint=endpoint.url)
    assert refusal.value.status == 400
    producer = KafkaProducer(bootstrap_servers=service.kafka)
    for garbage in (b"\xff\x00 not JSON", None, b'{"version": 1, "op": "add", "registration": 7}'):
        producer.send("sparqlwatch.commands", garbage, key=b"garbage").get(30)
    producer.close()
    with Oxigraph() as mortal, Reader(service.kafka) as reader:
        mortal.update("INSERT DATA { <a:s> <a:p> 1 }")
        client.add("orphan", "SELECT * { ?s ?p ?o }", endpoint=mortal.url, every="200ms")
        eventually(lambda: reader.events("orphan"))
        mortal.stop()
        _, stale = eventually(lambda: len(events := reader.events("orphan")) > 1 and events)
        assert (stale.state, stale.source) == ("stale", mortal.url) and stale.message
        endpoint.update("INSERT DATA { <a:s> <a:p> <a:o> }")
        reader.wait_for_rows("bystander", {frozenset({("s", "<a:s>"), ("p", "<a:p>"), ("o", "<a:o>")}): 1})
        assert len(client.result("orphan")) == 1
        mortal.start()
        eventually(lambda: reader.events("orphan")[-1].state == "live")
        client.remove("orphan")
    client.remove("bystander")
    assert eventually(lambda: service.log.read_text().count("not a sparqlwatch command") >= 2)


@needs_data("w3c")
def test_a_sample_of_the_w3c_suites_passes_through_flink(service):
    sample = [case for case in w3c.cases() if case.kind == "evaluation" and "SERVICE" not in case.text.upper()][::12]
    for number, case in enumerate(sample):
        service.client.add(f"w3c{number}", case.text, **msgspec.to_builtins(case.options()))
    with Reader(service.kafka) as reader:
        for number, case in enumerate(sample):
            w3c.check(case, eventually(lambda number=number: reader.events(f"w3c{number}")))
            service.client.remove(f"w3c{number}")
    assert len(sample) > 40
