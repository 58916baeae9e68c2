"""Feeds of changes and the streams of queries, in the real service."""

import pytest
from rdflib import URIRef

from sparqlwatch.connectors import kafka
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service import ServiceError
from tests.service.api.test_api import name  # noqa: F401
from tests.support.feeds import EventServer, Mosquitto, needs_mosquitto
from tests.support.service import eventually

pytestmark = pytest.mark.flink

COPY = "CONSTRUCT WHERE { ?s <x:p> ?o }"


def subjects(service, query):
    return sorted(str(row["subject"]) for row in service.client.result(query))


def test_the_patch_of_one_query_is_the_feed_of_another(service, name):  # noqa: F811
    client, topic = service.client, f"{name}-log"
    client.add(name, COPY, changes=f"kafka:{topic}", data=[{"name": "start.nt", "content": "<x:a> <x:p> <x:o> ."}])
    client.add(f"{name}-copy", COPY, changes=f"{service.url}/queries/{name}/patch")
    eventually(lambda: subjects(service, f"{name}-copy") == ["x:a"])
    with kafka.producer(KafkaSettings(servers=service.kafka)) as producer:
        for record in (b"TX .\nD <x:a> <x:p> <x:o> .", b"A <x:b> <x:p> _:n .\nTC .", b"INSERT DATA { <x:c> <x:p> 1 }"):
            producer.send(topic, record).get(30)
    eventually(lambda: subjects(service, f"{name}-copy") == ["x:b", "x:c"])

    client.add(name, COPY, data=[{"name": "other.nt", "content": "<x:c> <x:p> <x:o> ."}])
    eventually(lambda: subjects(service, f"{name}-copy") == ["x:c"])


def test_a_feed_keeps_its_key_to_itself_and_is_no_file(service, name):  # noqa: F811
    with EventServer() as server:
        added = service.client.add(name, COPY, changes=f"{server.url}?key=hidden")
        server.send("A <x:a> <x:p> <x:o> .")
        eventually(lambda: subjects(service, name) == ["x:a"])
        assert added.options["changes"] == f"{server.url}?key=***"
        service.client.add(name, COPY, **added.options)
        assert subjects(service, name) == ["x:a"] and "hidden" not in str(service.client.list())
    with pytest.raises(ServiceError, match="reads no files"):
        service.client.add(name, COPY, changes=__file__)


@needs_mosquitto
def test_a_query_over_mqtt_makes_a_stream_that_another_reads(service, name, tmp_path):  # noqa: F811
    client, source, out = service.client, f"x:{name}-in", f"x:{name}-out"

    def relay(read, written):
        return f"REGISTER STREAM <{written}> AS CONSTRUCT {{ ?s <x:hot> true }} FROM STREAM <{read}> {{ ?s ?p 30 }}"

    with Mosquitto(tmp_path) as broker:
        client.add(name, relay(source, out), stream={source: f"{broker.url}/rooms/#"})
        client.add(f"{name}-reader", f"SELECT ?room FROM STREAM <{out}> {{ ?room <x:hot> true }}")
        updates = client.watch(f"{name}-reader")
        broker.send("rooms/1", "<x:hall> <x:celsius> 20 .", "<x:attic> <x:celsius> 30 .")
        assert next(updates).added == [{"room": URIRef("x:attic")}]
        updates.close()
    client.add(f"{name}-second", relay(out, f"x:{name}-far"))
    with pytest.raises(ServiceError, match="would form a cycle"):
        client.add(f"{name}-loop", relay(f"x:{name}-far", out))
