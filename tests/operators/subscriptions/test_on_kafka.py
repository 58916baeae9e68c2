import random
from collections import defaultdict
from contextlib import closing

import msgspec
import pytest
from kafka import KafkaConsumer, KafkaProducer

from sparqlwatch.connectors.rdf import encode_event, split_event
from sparqlwatch.model.events import Event
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from tests.operators.subscriptions import workload
from tests.operators.subscriptions.workload import EX, SHAPES, STREAM
from tests.support.service import eventually

TOPIC = "subscription-events"


@pytest.mark.flink
def test_from_kafka_to_kafka(service):
    chance, queries, received = random.Random(1), {}, defaultdict(list)
    events = [workload.random_event(chance, number) for number in range(30)]
    records = [
        record for n, event in enumerate(events) for record in (split_event(event) if n % 2 else [encode_event(event)])
    ]
    records += records[:20]
    chance.shuffle(records)
    for matching in ("osma", "csma"):
        for form, shape in zip(("signal", "bindings", "event"), (SHAPES[7], SHAPES[2], SHAPES[18]), strict=True):
            text, plain = workload.subscription(chance, shape)
            queries[f"sub-{matching}-{form}"] = form, plain
            service.client.add(
                f"sub-{matching}-{form}", text, stream={STREAM: f"kafka:{TOPIC}"}, notify=form, matching=matching
            )
    service.client.add(
        "sub-last", f"ASK FROM STREAM <{STREAM}> {{ ?s <{EX}last> ?o }}", stream={STREAM: f"kafka:{TOPIC}"}
    )

    with closing(KafkaProducer(bootstrap_servers=service.kafka)) as producer:
        for record in [*records, encode_event(last := workload.event(99, ":a :last 1"))]:
            producer.send(TOPIC, record, partition=0)
        producer.flush()

    options = {"auto_offset_reset": "earliest", "isolation_level": "read_committed"}
    with closing(
        KafkaConsumer(KafkaSettings().topic(Channel.CHANGES), bootstrap_servers=service.kafka, **options)
    ) as consumer:

        def have(kind, *wanted):
            for batch in consumer.poll(timeout_ms=100).values():
                for message in batch:
                    received[message.key.decode()].append(msgspec.json.decode(message.value, type=Event))
            return all(any(event.kind == kind for event in received[query]) for query in wanted)

        eventually(lambda: have("match", "sub-last"))
        for query in (*queries, "sub-last"):
            service.client.remove(query)
        eventually(lambda: have("closed", *queries))

    for query, (form, plain) in queries.items():
        assert workload.check(received[query][:-1], form, plain, [*events, last]) > 0
