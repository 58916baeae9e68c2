"""Kafka clients and topics.

Producers are idempotent and wait for all replicas. Consumers read only committed records and belong to no
group, so their owner decides where they resume. Both reconnect by themselves when a broker comes back.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from sparqlwatch.connectors.kafka_security import java_properties, python_options
from sparqlwatch.model import commands
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.times import parse_duration

__all__ = [
    "MAX_RECORD_BYTES",
    "Unreachable",
    "admin",
    "assign",
    "check_stream_topic",
    "consumer",
    "create_stream_topics",
    "create_topics",
    "java_properties",
    "producer",
]

MAX_RECORD_BYTES = commands.MAX_BYTES + 2**20
"""The largest record batch of any topic: a command, or an event with one huge row, and its framing."""

_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")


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


def check_stream_topic(topic: str) -> None:
    """Refuse what is no topic name, and the topics that Kafka and the job keep for themselves."""
    if not _TOPIC.fullmatch(topic) or topic in (".", ".."):
        raise UserError(f"{topic[:80]!r} is not a Kafka topic name: use up to 249 letters, digits, '.', '_' and '-'")
    if topic.startswith("__") or topic.replace("_", ".") in {channel.topic for channel in Channel}:
        raise UserError(f"the topic {topic} is internal, and cannot be a stream")


def create_topics(settings: KafkaSettings) -> None:
    """Create those of the job's topics that are missing."""
    compacted = {"cleanup.policy": "compact", "segment.ms": "3600000", "segment.bytes": str(2 * MAX_RECORD_BYTES)}
    kept = {"retention.ms": str(parse_duration(settings.changes_retention))}
    _create(
        settings,
        {
            Channel.CHANGES.topic: (settings.partitions, kept),
            Channel.COMMANDS.topic: (1, compacted),
            Channel.STATUS.topic: (1, compacted),
            Channel.REPLIES.topic: (1, {"retention.ms": "600000", "segment.ms": "600000"}),
            Channel.DEAD_LETTERS.topic: (1, kept),
        },
    )


def create_stream_topics(settings: KafkaSettings, topics: Iterable[str]) -> None:
    """Create the missing ones. They have one partition, which keeps a publisher's events in order."""
    kept = {"retention.ms": str(parse_duration(settings.stream_retention))}
    _create(settings, dict.fromkeys(topics, (1, kept)))


def _create(settings: KafkaSettings, topics: Mapping[str, tuple[int, dict[str, str]]]) -> None:
    client = admin(settings)
    try:
        present = set(client.list_topics())
        missing = {
            topic: {
                "num_partitions": partitions,
                "replication_factor": settings.replicas or -1,
                "configs": {"max.message.bytes": str(MAX_RECORD_BYTES), **configs},
            }
            for topic, (partitions, configs) in topics.items()
            if topic not in present
        }
        if not missing:
            return
        for outcome in client.create_topics(missing, raise_errors=False)["topics"]:
            if outcome["error_code"] not in (0, TopicAlreadyExistsError.errno):
                cause = outcome["error_message"] or for_code(outcome["error_code"]).message
                raise UserError(f"Kafka refuses to create the topic {outcome['name']}: {cause}")
        client.wait_for_topics(list(missing), timeout_ms=60_000)
    except KafkaError as error:
        raise Unreachable(f"cannot create topics in Kafka at {settings.servers}: {error}") from None
    finally:
        client.close()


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
