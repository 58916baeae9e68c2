"""Requests that read Kafka with a consumer of their own close it, however they end. One that is left open keeps a
thread and its sockets, and can keep the service from exiting."""

import asyncio
import gc
import threading
import uuid
from contextlib import aclosing, closing

import feedparser
import msgspec
import pytest

from sparqlwatch.connectors import kafka, kafka_topics
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service.kafka.broker import Broker
from sparqlwatch.service.kafka.dispatcher import Dispatcher
from tests.service.api.test_requests import BODY, api
from tests.support.service import eventually
from tests.support.shop import Shop

EVENTS = 60


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture(scope="module")
def settings(broker):
    """Its changes topic holds more events of the query `prices` than a feed shows."""
    settings = KafkaSettings(servers=broker.address, prefix=uuid.uuid4().hex, partitions=1)
    kafka_topics.prepare_topics(settings)
    with Shop() as shop:
        shop.watch()
        for price in range(1, EVENTS):
            shop.price(a=1000 + price)
    with closing(kafka.producer(settings)) as producer:
        for event in shop.events("prices"):
            producer.send(settings.topic(Channel.CHANGES), msgspec.json.encode(event), b"prices").get(30)
    return settings


@pytest.fixture
def open_clients():
    """Counts the threads of the Kafka clients that the test has opened. The garbage collector gives no help."""

    def threads():
        return {thread for thread in threading.enumerate() if thread.name.startswith("kafka-io-")}

    before = threads()
    gc.disable()
    yield lambda: len(threads() - before)
    gc.enable()


def test_the_count_sees_a_consumer(settings, open_clients):
    with closing(kafka.consumer(settings)):
        assert open_clients() == 1
    assert open_clients() == 0


def test_a_feed_that_reads_only_the_latest_events(settings, open_clients):
    http = api(kafka=settings)
    assert http.put("/queries/prices", json=BODY).status_code == 201
    assert len(feedparser.parse(http.get("/queries/prices/feed").content).entries) == 50
    assert open_clients() == 0


@pytest.mark.parametrize("leaves", ["while it connects", "after one batch"])
def test_a_replay_whose_reader_leaves(settings, open_clients, monkeypatch, leaves):
    connected, left, connect = threading.Event(), threading.Event(), kafka.consumer

    def slowly(*arguments, **options):
        consumer = connect(*arguments, **options)
        connected.set()
        assert left.wait(30)
        return consumer

    async def read():
        async with aclosing(Dispatcher(settings, 2**20).replay("prices", {0: 0}, {0: EVENTS})) as batches:
            return await anext(batches)

    async def visit():
        reading = asyncio.create_task(read())
        assert await asyncio.to_thread(connected.wait, 30)
        assert open_clients() == 1
        if leaves == "while it connects":
            reading.cancel()
            await asyncio.wait([reading])
            left.set()
        else:
            left.set()
            await reading

    monkeypatch.setattr(kafka, "consumer", slowly)
    asyncio.run(visit())
    eventually(lambda: open_clients() == 0, 10)
