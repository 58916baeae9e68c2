"""Kafka clients.

Producers are idempotent and wait for all replicas. Consumers read only committed records and belong to no
group, so their owner decides where they resume. Both reconnect by themselves when a broker comes back.

The owner must close a client, and not leave it to the garbage collector: closing waits for the client's own thread,
and so for ever once the interpreter is exiting.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from sparqlwatch.connectors.kafka_security import python_options
from sparqlwatch.model import commands
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import KafkaSettings

MAX_RECORD_BYTES = commands.MAX_BYTES + 2**20
"""The largest record batch of any topic: a command, or an event with one huge row, and its framing."""


class Unreachable(UserError):
    """Kafka is not at the configured address, or does not let us in."""


def producer(settings: KafkaSettings, **options: Any) -> KafkaProducer:
    defaults = {"max_request_size": MAX_RECORD_BYTES, "batch_size": 2**18, "allow_auto_create_topics": False}
    return _connect(KafkaProducer, settings, defaults | options)


def consumer(settings: KafkaSettings, **options: Any) -> KafkaConsumer:
    defaults = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "allow_auto_create_topics": False,
        "max_poll_records": 5000,
        "receive_message_max_bytes": 2 * MAX_RECORD_BYTES,
    }
    return _connect(KafkaConsumer, settings, defaults | options)


def admin(settings: KafkaSettings, **options: Any) -> KafkaAdminClient:
    return _connect(KafkaAdminClient, settings, options)


def assign(reader: KafkaConsumer, topics: Iterable[str]) -> list[TopicPartition]:
    """Have `reader` read every partition of these topics."""
    partitions = []
    for topic in topics:
        numbers = reader.partitions_for_topic(topic)
        if not numbers:
            raise UserError(f"Kafka has no topic {topic}")
        partitions += [TopicPartition(topic, number) for number in sorted(numbers)]
    reader.assign(partitions)
    return partitions


def _connect(client: Any, settings: KafkaSettings, options: Mapping[str, Any]) -> Any:
    if not settings.servers:
        raise UserError("no Kafka broker is configured: give --kafka HOST:PORT")
    common = {
        "bootstrap_servers": [server.strip() for server in settings.servers.split(",")],
        "client_id": "sparqlwatch",
        "bootstrap_timeout_ms": 10_000,
        "reconnect_backoff_max_ms": 1000,
    }
    try:
        return client(**{**common, **python_options(settings), **options})
    except (KafkaError, ValueError) as error:
        raise Unreachable(f"cannot connect to Kafka at {settings.servers}: {error}") from None
