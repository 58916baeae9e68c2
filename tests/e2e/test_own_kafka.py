"""A service with a prefix on a Kafka that others run: its topics have the defaults, and a killed job left a mess."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from sparqlwatch.connectors import kafka
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service import ServiceError
from sparqlwatch.service.kafka.broker import Broker
from tests.service.kafka.test_topics import KAFKAS_DEFAULTS, create
from tests.support.service import Service, eventually, sparqlwatch

pytestmark = pytest.mark.flink

LARGE = "x" * 1_200_000


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    with Broker(folder / "kafka", properties=KAFKAS_DEFAULTS) as broker:
        settings = KafkaSettings(servers=broker.address, prefix="team-b")
        with closing(kafka.admin(settings)) as admin:
            for topic in (*map(settings.topic, Channel), "readings"):
                create(admin, topic)
        killed = kafka.producer(settings, transactional_id="team-b-0-1", transaction_timeout_ms=900_000)
        killed.init_transactions()
        killed.begin_transaction()
        for channel in (Channel.CHANGES, Channel.REPLIES):
            killed.send(settings.topic(channel), b"never committed").get(30)
        flags = "--kafka", broker.address, "--kafka-prefix", "team-b", "--delivery", "at-least-once"
        with Service(folder / "state", *flags) as service:
            yield SimpleNamespace(service=service, client=service.client, settings=settings, broker=broker)
        killed.close(timeout=1)


def data(text):
    return [{"name": "a.ttl", "content": f"<a:s> <a:p> '{text}' ."}]


def test_events_pass_the_transaction_that_a_killed_job_left_open(own):
    own.client.add("q", "SELECT ?o { ?s ?p ?o }", data=data("small"))
    with closing(kafka.consumer(own.settings, consumer_timeout_ms=30_000)) as consumer:
        kafka.assign(consumer, ["team-b.changes"])
        assert next(consumer).key == b"q"


def test_every_topic_has_the_prefix(own, tmp_path):
    (tmp_path / "s.rq").write_text("SELECT * FROM STREAM <x:s> { ?s ?p ?o }")
    assert sparqlwatch("add", tmp_path / "s.rq", "--stream", "x:s=kafka:", "--server", own.service.url).returncode == 0
    events = own.client.tail("s")
    own.client.publish("x:s", "<a:s> <a:p> <a:o> .")
    assert next(events).kind == "match"
    with closing(kafka.admin(own.settings)) as admin:
        assert not [topic for topic in admin.list_topics() if "sparqlwatch" in topic]
    assert own.client.health().prefix == "team-b"


def test_what_a_topic_would_refuse_is_413_and_the_service_goes_on(own):
    with pytest.raises(ServiceError, match="takes at most") as registering:
        own.client.add("large", "SELECT ?s { ?s ?p ?o }", data=data(LARGE))
    with pytest.raises(ServiceError, match="split") as publishing:
        own.client.publish("x:r", f"<a:s> <a:p> '{LARGE}' .", topic="readings")
    assert registering.value.status == publishing.value.status == 413
    own.client.add("wide", "SELECT (CONCAT(?o, ?o, ?o) AS ?w) { ?s ?p ?o }", data=data(LARGE[:400_000]))
    eventually(lambda: own.client.get("wide").state == "error")
    own.client.add("after", "SELECT ?o { ?s ?p ?o }", data=data("small"))
    assert len(own.client.result("after")) == 1


def test_health_fails_while_kafka_is_away_and_says_why(own):
    def refusal():
        try:
            own.client.health()
        except ServiceError as error:
            return str(error)

    own.broker.stop(grace=0)
    assert "Kafka" in eventually(refusal, 30)
    own.broker.start()
    eventually(lambda: not refusal())
