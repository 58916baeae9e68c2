"""Windows on the real job."""

import gzip
import time
import uuid
from contextlib import closing

import msgspec
import pytest

from sparqlwatch.connectors import kafka
from sparqlwatch.connectors.kafka_topics import prepare_stream_topics
from sparqlwatch.model.events import Event
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.times import format_instant
from tests.support.service import sparqlwatch
from tests.support.streams import EX, PREFIX, ends, evaluate, result_at, results, trig, window, write_stream

pytestmark = pytest.mark.flink

EVENTS = [(700 * n, f":n{n % 5} :p :n{n % 7} . :n{n % 3} :q {n % 4} .") for n in range(40)]
SELECT = PREFIX + "SELECT ?a (SUM(?c) AS ?sum) %s WHERE { ?a :p ?b . ?b :q ?c } GROUP BY ?a"
QUERY = SELECT % "FROM STREAM :s [RANGE 5s STEP 2s]"


def check(messages, events, window_ends):
    found = results(messages)
    for end in window_ends:
        assert result_at(found, end) == evaluate(SELECT % "", {None: window(events, end, 5000)}), end


def test_run_reads_a_compressed_file_and_reports_late_events(tmp_path):
    write_stream(plain := tmp_path / "s.trig", [*EVENTS, (0, ":late :p :n0 .")])
    (packed := tmp_path / "s.trig.gz").write_bytes(gzip.compress(plain.read_bytes()))
    (tmp_path / "sums.rq").write_text(QUERY)
    (tmp_path / "whole.rq").write_text(QUERY.replace("SELECT", "REGISTER RSTREAM :out AS SELECT"))
    done = sparqlwatch("run", "sums.rq", "whole.rq", "--stream", f"{EX}s={packed}", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    messages = [msgspec.json.decode(line, type=Event) for line in done.stdout.splitlines()]
    for query in ("sums", "whole"):
        check([message for message in messages if message.query == query], EVENTS, ends(EVENTS, 2000))
    assert done.stderr.count("late for the query") == 1


def test_from_kafka_to_kafka_live_and_since(service):
    settings, topic = KafkaSettings(servers=service.kafka), f"own-{uuid.uuid4().hex}"
    live, since, stream = f"{topic}-live", f"{topic}-since", {EX + "s": f"kafka:{topic}"}
    prepare_stream_topics(settings, [topic])

    def publish(events):
        with closing(kafka.producer(settings)) as producer:
            for at, triples in events:
                producer.send(topic, trig(f"e{at}", at, triples).encode())
            producer.flush()

    service.client.add(live, QUERY, stream=stream)
    publish(EVENTS[:20])
    service.client.add(since, QUERY, stream=stream, since=format_instant(EVENTS[10][0]))
    publish([*EVENTS[20:], (60_000, ":n0 :r 0 .")])

    messages, deadline = {live: [], since: []}, time.monotonic() + 90
    with closing(kafka.consumer(settings)) as consumer:
        kafka.assign(consumer, [KafkaSettings().topic(Channel.CHANGES)])
        while not all(max(results(got), default=0) >= 32_000 for got in messages.values()):
            assert time.monotonic() < deadline, messages
            for record in (record for records in consumer.poll(200).values() for record in records):
                if record.key.decode() in messages:
                    messages[record.key.decode()].append(msgspec.json.decode(record.value, type=Event))
    for query, events in ((live, EVENTS), (since, EVENTS[10:])):
        service.client.remove(query)
        check(messages[query], events, range(2000, 32_001, 2000))
