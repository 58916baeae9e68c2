"""Delivery from the changes topic of a real broker."""

import json
import uuid
from contextlib import closing, contextmanager

import pytest
from kafka import TopicPartition

from sparqlwatch.connectors import kafka, kafka_topics
from sparqlwatch.model import commands
from sparqlwatch.model.destinations import Destination
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings, Settings
from sparqlwatch.service.destinations.worker import Worker
from sparqlwatch.service.kafka.broker import Broker
from tests.support.endpoints import reply
from tests.support.service import eventually
from tests.support.shop import Shop


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


class Rig:
    """It stands for the service too, with the shop's stages as its job."""

    def __init__(self, broker, folder, server):
        self.kafka = KafkaSettings(servers=broker.address, prefix=f"t{uuid.uuid4().hex[:8]}", partitions=2)
        self.topic, self.folder, self.server, self.shop = (
            self.kafka.topic(Channel.CHANGES),
            folder,
            server,
            Shop(message_bytes=4096),
        )
        kafka_topics.prepare_topics(self.kafka)
        self.registered = []

    def naming(self, _destination):
        return self.registered

    def losses(self):
        return 0, {}

    def snapshot(self, query):
        self.shop.send(commands.Fetch(query, "r"))
        self.shop.settle()
        return json.dumps(json.loads(self.shop.written[-1][2])["event"], separators=(",", ":")).encode()

    def write(self, *messages, partition=0):
        with closing(kafka.producer(self.kafka)) as producer:
            for message in messages:
                producer.send(self.topic, message, b"prices", partition=partition).get(30)

    @contextmanager
    def working(self, **table):
        settings = Settings(kafka=self.kafka, destinations={"d": Destination(**table or {"webhook": self.server.url})})
        worker = Worker("d", settings, self.folder, self)
        worker.start()
        try:
            assert worker.has_place.wait(30)
            yield worker
        finally:
            worker.stop()
            worker.join(30)

    def delivered(self, count):
        eventually(lambda: len(self.server.requests) >= count)
        return [
            (event["seq"], event["kind"]) for event in (json.loads(request.body) for request in self.server.requests)
        ]


@pytest.fixture
def rig(broker, tmp_path, server):
    server.answer = reply(status=204)
    return Rig(broker, tmp_path, server)


def test_delivery_waits_for_a_dead_destination_and_goes_on_where_it_stopped(rig):
    shop = rig.shop
    with rig.working() as worker:
        rig.write(*shop.watch(to=("d",)), *shop.watch("other", "ASK {}"), b"no event")
        rig.delivered(1)
        rig.server.answer = reply(b"away", 500)
        rig.write(*shop.price(Acme=1))
        eventually(lambda: worker.info.failures >= 2)
        assert (worker.info.state, worker.info.message, worker.info.delivered) == ("failing", "HTTP 500: away", 1)
        assert worker.info.waiting_since and worker.info.next_attempt
    rig.write(*shop.price(Acme=2))
    rig.server.answer, rig.server.requests = reply(status=204), []
    with rig.working() as worker:
        assert rig.delivered(2) == [(2, "change"), (3, "change")]
        eventually(lambda: worker.info.delivered == 2 and not worker.info.waiting_since)
    shop.remove("prices")
    rig.write(*shop.poll(), *shop.watch(to=("d",)))
    with rig.working():
        assert rig.delivered(4)[2:] == [(4, "closed"), (1, "snapshot")]


def test_events_that_overtake_each_other_are_put_in_order_and_one_that_never_comes_is_made_up_for(rig):
    shop = rig.shop
    with rig.working():
        first, large, third = shop.watch(to=("d",)), shop.price(**{f"c{n}": n for n in range(30)}), shop.price(c0=None)
        rig.write(*large[1:], *third, partition=1)
        rig.write(*first, large[0], *first)
        count = len(large) + 2
        assert [seq for seq, _ in rig.delivered(count)] == list(range(1, count + 1))
        shop.price(**{f"c{n}": None for n in range(30)})
        rig.write(*(last := shop.price(Acme=1)))
        assert rig.delivered(count + 1)[count:] == [(json.loads(last[0])["seq"], "snapshot")]


def test_a_destination_that_falls_behind_the_retention_gets_a_snapshot(rig):
    shop = rig.shop
    with rig.working():
        rig.write(*shop.watch(to=("d",)))
        rig.delivered(1)
    rig.registered = ["prices"]
    rig.write(*shop.price(Acme=1), *shop.price(Acme=2))
    with closing(kafka.admin(rig.kafka)) as admin:
        admin.delete_records({TopicPartition(rig.topic, 0): 3})
    with rig.working():
        assert rig.delivered(2)[1] == (3, "snapshot")
        rig.write(*shop.price(Acme=3))
        assert rig.delivered(3)[2] == (4, "change")


def test_a_query_has_a_topic_of_its_own(rig):
    with rig.working(topic=f"{rig.kafka.prefix}.own.{{id}}") as worker:
        rig.write(*(messages := [*rig.shop.watch(to=("d",)), *rig.shop.price(Acme=1)]))
        eventually(lambda: worker.info.delivered == 2)
    with closing(kafka.consumer(rig.kafka)) as consumer:
        [partition] = kafka.assign(consumer, [f"{rig.kafka.prefix}.own.prices"])
        records = eventually(lambda: consumer.poll(1000).get(partition))
    assert [record.value for record in records] == messages and len({dict(r.headers)["id"] for r in records}) == 2
