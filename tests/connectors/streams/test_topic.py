"""Streams in the topics of a real broker."""

import time
import uuid
from contextlib import closing

import pytest
from kafka import TopicPartition
from msgspec.structs import replace

from sparqlwatch.connectors import kafka
from sparqlwatch.connectors.streams import open_reader
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.jobs.processes import free_port
from sparqlwatch.model.commands import Add
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import KafkaSettings, Settings
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.runtime.readers import Batch, Position
from sparqlwatch.service.kafka.broker import Broker
from tests.connectors.rdf.test_jelly_topics import frames
from tests.support.pipeline import Pipeline
from tests.support.service import eventually
from tests.support.streams import EX, PREFIX, letters, results, trig

QUERY = PREFIX + "SELECT ?x FROM STREAM :s [RANGE 1s STEP 1s] { ?x :seen ?any }"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


class Topic:
    def __init__(self, broker):
        self.name = f"test-{uuid.uuid4().hex}"
        streams = StreamSettings(idle_ms=200, outage_ms=2000)
        self.settings = Settings(kafka=KafkaSettings(servers=broker.address), streams=streams)

    def admin(self):
        return closing(kafka.admin(self.settings.kafka))

    def create(self, partitions=1):
        with self.admin() as admin:
            admin.create_topics({self.name: {"num_partitions": partitions, "replication_factor": 1}})
            admin.wait_for_topics([self.name], timeout_ms=30_000)

    def send(self, *values, **options):
        with closing(kafka.producer(self.settings.kafka)) as producer:
            for value in values:
                producer.send(self.name, value, **options).get(30)

    def listen(self, job, query="q", **options):
        job.add(query, QUERY, Options(stream={EX + "s": f"kafka:{self.name}"}, **options))
        job.until(lambda: any(key == f"query/{query}" for _, key, _ in job.written))

    def read(self, position=None, until=2**47):
        """Everything that the topic holds now."""
        stream = Stream(EX + "s", f"kafka:{self.name}", until=until)
        with closing(open_reader(stream, 0, position, self.settings)) as reader:
            return drain(reader)


def drain(reader):
    items, deadline = [], time.monotonic() + 30
    while time.monotonic() < deadline:
        if isinstance(batch := reader.read(0), Batch):
            items += [item for _, item in batch.items]
            if batch.ended:
                return items
        else:
            time.sleep(0.005)
    raise AssertionError("timed out")


@pytest.fixture
def topic(broker):
    return Topic(broker)


def seen(letter, time):
    return trig(letter, time, f":{letter} :seen 1 .").encode()


def windows(job, query="q"):
    return {end: letters(rows) for end, rows in results(job.events(query)).items()}


def test_a_live_query_reads_each_later_event_once_through_crashes_and_idle_partitions(topic):
    topic.create(partitions=3)
    topic.send(seen("z", 100), partition=0)
    with Pipeline(topic.settings) as job:
        topic.listen(job)
        job.crash()
        topic.send(seen("a", 200), b"<not RDF", None, seen("b", 1200), key=b"key", partition=0)
        job.until(lambda: windows(job))
        job.crash()
        topic.send(seen("c", 1300), seen("d", 2000), partition=1)
        job.until(lambda: 2000 in windows(job))
        assert windows(job) == {1000: "a", 2000: "bc"}
        assert job.counters["stream_events"] == 4
        assert [letter.record for letter in job.dead_letters()] == ["<not RDF"]
        job.remove("q")
        job.settle()
        assert job.state() == {}


def test_a_topic_may_appear_later_and_gain_partitions(topic):
    with Pipeline(topic.settings) as job:
        topic.listen(job)
        topic.create()
        topic.send(seen("a", 0))
        with topic.admin() as admin:
            job.until(lambda: job.counters["stream_events"])
            admin.create_partitions({topic.name: 2})
            admin.wait_for_topics([topic.name], timeout_ms=30_000)
        topic.send(seen("b", 500), seen("c", 1000), partition=1)
        job.until(lambda: windows(job))
        assert windows(job) == {1000: "ab"}


def test_since_starts_in_the_past_and_goes_on_live(topic):
    topic.create()
    topic.send(seen("a", 1000), seen("b", 2000), seen("c", 3000))
    with Pipeline(topic.settings) as job:
        topic.listen(job, since=format_instant(2000))
        topic.send(seen("d", 3500), seen("e", 4000))
        job.until(lambda: 4000 in windows(job))
        assert windows(job) == {3000: "b", 4000: "cd"}
        assert job.counters["stream_events"] == 4


def test_a_subscription_since_a_time_matches_the_past_and_then_the_present_once(topic):
    topic.create()
    topic.send(seen("a", 1000), seen("b", 2000), seen("c", 3000))
    with Pipeline(topic.settings) as job:
        options = Options(stream={EX + "s": f"kafka:{topic.name}"}, since=format_instant(2000))
        job.add("q", PREFIX + "SELECT ?x FROM STREAM :s { ?x :seen ?any }", options)
        job.until(lambda: job.events("q"))
        topic.send(seen("d", 3500), seen("e", 4000))
        job.until(lambda: len(job.events("q")) >= 4)
        assert [event.added[0].row["x"]["value"] for event in job.events("q")] == [EX + name for name in "bcde"]


def test_a_record_gives_its_format_and_what_its_event_lacks(topic):
    topic.create()
    document = f'{{"@id": "{EX}a", "{EX}seen": 1}}'.encode()
    stamp = time.time_ns() // 1_000_000 - 5000
    topic.send(document, headers=[("Content-Type", b"application/ld+json")], timestamp_ms=stamp)
    topic.send(document, headers=[("content-type", b"text/turtle")])
    event, mislabelled = topic.read()
    assert (event.name, event.time, len(event.quads)) == (f"<urn:kafka:{topic.name}:0:0>", stamp, 1)
    assert isinstance(mislabelled, Rejected)


def test_only_committed_records_are_read_and_a_bounded_stream_ends_after_the_marker(topic):
    topic.create()
    with closing(kafka.producer(topic.settings.kafka, transactional_id=topic.name)) as producer:
        producer.init_transactions()
        for letter, finish in (("a", producer.abort_transaction), ("b", producer.commit_transaction)):
            producer.begin_transaction()
            producer.send(topic.name, seen(letter, 0)).get(30)
            finish()
    assert [event.name for event in topic.read(Position({0: 0}, {0: 4}))] == [f"<{EX}b>"]


@pytest.mark.parametrize("codec", ["gzip", "lz4", "snappy", "zstd"])
def test_compressed_records_are_read(topic, codec):
    topic.create()
    with closing(kafka.producer(topic.settings.kafka, compression_type=codec)) as producer:
        producer.send(topic.name, seen("a", 0) + b" " * 1000).get(30)
    assert [event.name for event in topic.read()] == [f"<{EX}a>"]


def test_records_that_were_deleted_unread_are_reported(topic):
    topic.create()
    topic.send(seen("a", 0), seen("b", 0), seen("c", 0))
    with topic.admin() as admin:
        admin.delete_records({TopicPartition(topic.name, 0): 2})
    loss, event = topic.read(Position({0: 1}, {0: 3}))
    assert "no longer has the offset 1" in loss.reason
    assert event.name == f"<{EX}c>"


def test_history_is_one_answer_over_all_that_the_topic_holds(topic):
    topic.create(partitions=2)
    topic.send(seen("a", 9000), seen("b", 0), partition=0)
    topic.send(seen("c", 5000), seen("a", 100), partition=1)
    text, options = (
        PREFIX + "SELECT ?x FROM STREAM :s { ?x :seen ?any }",
        Options(stream={EX + "s": f"kafka:{topic.name}"}),
    )
    with Pipeline(topic.settings) as job:
        job.send(Add(prepare("q", text, options, topic.settings, parallelism=1, local=True, history=True).registration))
        job.until_closed("q")
        assert (windows(job), job.dead_letters()) == ({9001: "abc"}, [])


def test_history_of_a_topic_that_does_not_exist_is_empty(topic):
    assert topic.read() == []


def test_a_broker_that_never_answers_is_an_error():
    settings = Settings(
        kafka=KafkaSettings(servers=f"127.0.0.1:{free_port()}"), streams=StreamSettings(outage_ms=10, idle_ms=10)
    )
    with (
        closing(open_reader(Stream(EX, "kafka:t"), 0, None, settings)) as reader,
        pytest.raises(UserError, match="topic t"),
    ):
        drain(reader)


def test_a_broker_that_goes_away_makes_the_query_stale_and_loses_nothing(broker, topic):
    topic.create()
    with Pipeline(topic.settings) as job:
        topic.listen(job)
        topic.send(seen("a", 0))
        broker.stop()
        job.until(lambda: job.events("q"))
        broker.start()
        topic.send(seen("b", 500), seen("c", 1000))
        job.until(lambda: windows(job), timeout=60)
        assert [event.state for event in job.events("q") if event.state][:2] == ["stale", "live"]
        assert (windows(job), job.counters["stream_events"]) == ({1000: "ab"}, 3)


@pytest.mark.parametrize("newer", ["", "x", "xy", "xyz", "uvwxyz"])
def test_after_a_topic_has_lost_its_end_only_newer_records_are_read(topic, newer):
    """The reader has had a, b, c and d. The topic then has only the first two, and these newer ones."""

    def send(letters, first):
        for number, letter in enumerate(letters, first):
            topic.send(seen(letter, number), timestamp_ms=now + number)

    now = time.time_ns() // 1_000_000
    topic.create()
    send("ab", 0)
    send(newer, 10)
    stream = Stream(EX + "s", f"kafka:{topic.name}")
    with closing(open_reader(stream, 0, Position({0: 4}, last={0: (3, now + 3)}), topic.settings)) as reader:
        items = []

        def read(last):
            while isinstance(batch := reader.read(0), Batch):
                items.extend(item for _, item in batch.items)
            return any(getattr(item, "name", "") == f"<{EX}{last}>" for item in items)

        send("q", 20)
        eventually(lambda: read("q"))
    loss, *events = items
    assert "no longer has the offset 4" in loss.reason
    assert "".join(event.name[-2] for event in events) == newer + "q"


def test_jelly_tables_are_part_of_the_position(topic):
    topic.create()
    first, second, *_ = frames("a", delimited=True)
    topic.send(first)
    with closing(open_reader(Stream(EX + "s", f"kafka:{topic.name}", since=0), 0, None, topic.settings)) as reader:
        position = eventually(lambda: isinstance(batch := reader.read(0), Batch) and batch.items and batch.position)
    topic.send(second)
    [event] = topic.read(replace(position, ends={0: 2}))
    assert event.triples()[0][1] == f"<{EX}p>"


def test_each_query_is_told_once_that_times_are_read_as_seconds(topic):
    topic.create()
    source = Options(stream={EX + "s": f"kafka:{topic.name}"})
    with Pipeline(topic.settings) as job:
        topic.listen(job)
        job.add("each", PREFIX + "SELECT * FROM STREAM :s { ?x :seen ?any }", source)
        job.settle()
        for number in range(3):
            topic.send(f"<{EX}a> <{GENERATED_AT}> {1772618460 + number} ; <{EX}seen> {number} .".encode())
            job.until(lambda number=number: [event.kind for event in job.events("each")].count("match") > number)
        job.settle()
        assert min(results(job.events("q"))) == 1772618461_000
        for query in ("q", "each"):
            [status] = [event for event in job.events(query) if event.kind == "status"]
            assert status.state == "live" and "1772618460 is read as seconds" in status.message
