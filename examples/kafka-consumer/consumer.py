"""Keeps a copy of one query's result, from Kafka alone: consumer.py HOST:PORT QUERY_ID"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

from kafka import KafkaConsumer

Event = dict[str, Any]
Row = tuple[str, ...]


def events(servers: str, query: str) -> Iterator[Event]:
    consumer = KafkaConsumer(
        "sparqlwatch.changes",
        bootstrap_servers=servers,
        isolation_level="read_committed",  # Without it, a crash of the job may show an event twice.
        auto_offset_reset="earliest",
    )
    return (json.loads(record.value) for record in consumer if record.key == query.encode())


def rows(event: Event, side: str) -> Counter[Row]:
    """Each term stays JSON, so that terms with one value and different types stay apart."""
    found: Counter[Row] = Counter()
    for entry in event.get(side, []):
        found[tuple(json.dumps(entry["row"].get(name), sort_keys=True) for name in event["vars"])] += entry["count"]
    return found


def values(row: Row) -> list[str | None]:
    return [term and term["value"] for term in map(json.loads, row)]


def follow(servers: str, query: str) -> None:
    result: Counter[Row] = Counter()
    starts_event = True  # A large event comes in parts, and `last` marks the final one.
    for event in events(servers, query):
        if event["kind"] == "snapshot" and starts_event:
            result.clear()
        result -= rows(event, "removed")
        result += rows(event, "added")
        if starts_event := event["last"]:
            print(f"#{event['seq']} {event['kind']}:", [values(row) for row in result.elements()], flush=True)


if __name__ == "__main__":
    follow(*sys.argv[1:])
