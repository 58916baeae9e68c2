"""The topics of a service: those that are missing are made, and those that exist are checked."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec
from kafka.errors import KafkaError, TopicAlreadyExistsError, for_code
from msgspec import Struct

from sparqlwatch.connectors.kafka import MAX_RECORD_BYTES, Unreachable, admin
from sparqlwatch.model.commands import MAX_BYTES
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.times import parse_duration

log = logging.getLogger(__name__)

_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")
_POLICY, _SIZE = "cleanup.policy", "max.message.bytes"
_FRAMING_BYTES = 40_000
"""Room in a record for its key and headers, and for the batch around it."""
_LEAST_SIZE = 1_000_000
"""A little under Kafka's default. Dead letters and the usual parts of events are made to fit it."""
_COMPACTION = {"segment.ms": "600000", "delete.retention.ms": "3600000"}
_SEGMENTS, _SHORTEST_SEGMENT_MS, _LONGEST_SEGMENT_MS = 4, 600_000, 7 * 86_400_000
"""Some hosted Kafka services refuse a shorter one."""
_HARM = {
    Channel.COMMANDS: "registered queries",
    Channel.STATUS: "the states of queries",
    Channel.CHANGES: "events",
    Channel.REPLIES: "parts of snapshots",
    Channel.DEAD_LETTERS: "dead letters",
}
"""What a topic would lose under the wrong policy."""


class TopicEnds(Struct):
    """`ends` has the next offset of each partition, whether or not the records before it are committed."""

    id: str
    ends: list[int]


class _Wanted(NamedTuple):
    partitions: int
    configs: dict[str, str]


def check_stream_topic(topic: str, settings: KafkaSettings) -> None:
    """Refuse what is no topic name, and the topics that Kafka and the job keep for themselves."""
    if not _TOPIC.fullmatch(topic) or topic in (".", ".."):
        raise UserError(f"{topic[:80]!r} is not a Kafka topic name: use up to 249 letters, digits, '.', '_' and '-'")
    own = {settings.topic(channel).replace("_", ".") for channel in Channel}
    if topic.startswith("__") or topic.replace("_", ".") in own:
        raise UserError(f"the topic {topic} is internal, and cannot be a stream")


def prepare_topics(settings: KafkaSettings) -> dict[Channel, int]:
    """Create the job's missing topics, and mend or refuse wrong ones. Gives the largest value that each takes."""
    compacted = {_POLICY: "compact", "segment.bytes": str(2 * MAX_RECORD_BYTES), **_COMPACTION}
    kept = _kept_for(settings.changes_retention)
    wanted = {
        Channel.CHANGES: _Wanted(settings.partitions, kept),
        Channel.COMMANDS: _Wanted(1, compacted),
        Channel.STATUS: _Wanted(1, compacted),
        Channel.REPLIES: _Wanted(1, _kept_for("5m")),
        Channel.DEAD_LETTERS: _Wanted(1, kept),
    }
    with _administering(settings) as client:
        _create(client, settings, {settings.topic(channel): each for channel, each in wanted.items()})
        [commands] = client.describe_topics([settings.topic(Channel.COMMANDS)])
        if (count := len(commands["partitions"])) > 1:
            raise UserError(too_many_partitions(commands["name"], count))
        limits = {}
        for channel, each in wanted.items():
            configs = _configs(client, settings.topic(channel))
            _check(client, settings.topic(channel), configs, each, _HARM[channel])
            limits[channel] = _record_limit(configs)
        return limits


def describe(client: Any, topics: list[str]) -> dict[str, TopicEnds]:
    """Raises `KafkaError`, also for a topic that is missing and a partition with no leader."""
    found = client.describe_topics(topics)
    for topic in found:
        if topic["error_code"]:
            raise for_code(topic["error_code"])(topic["name"])
    partitions = {t["name"]: [TopicPartition(t["name"], n) for n in range(len(t["partitions"]))] for t in found}
    ends = end_offsets(client, [each for own in partitions.values() for each in own], "read_uncommitted")
    return {t["name"]: TopicEnds(str(t.get("topic_id")), [ends[p] for p in partitions[t["name"]]]) for t in found}


def end_offsets(client: Any, partitions: list[TopicPartition], isolation: str) -> dict[TopicPartition, int]:
    found = client.list_partition_offsets(dict.fromkeys(partitions, OffsetSpec.LATEST), isolation)
    return {partition: end.offset for partition, end in found.items()}


def too_many_partitions(topic: str, count: int) -> str:
    return (
        f"the topic {topic} has {count} partitions, but commands keep their order only in one: delete it, and "
        "the service makes it again with the queries that the job holds"
    )


def prepare_stream_topics(settings: KafkaSettings, topics: Iterable[str]) -> dict[str, int]:
    """Create the missing ones, and give the largest value that each takes.

    They have one partition, which keeps a publisher's events in order.
    """
    wanted = dict.fromkeys(topics, _Wanted(1, _kept_for(settings.stream_retention)))
    with _administering(settings) as client:
        _create(client, settings, wanted)
        return {topic: _record_limit(_configs(client, topic)) for topic in wanted}


def _kept_for(retention: str) -> dict[str, str]:
    """Kafka deletes whole segments, and by default fills one for a week."""
    kept = parse_duration(retention)
    segment = min(max(kept // _SEGMENTS, _SHORTEST_SEGMENT_MS), _LONGEST_SEGMENT_MS)
    return {_POLICY: "delete", "retention.ms": str(kept), "segment.ms": str(segment)}


@contextmanager
def _administering(settings: KafkaSettings) -> Iterator[Any]:
    try:
        with closing(admin(settings)) as client:
            yield client
    except KafkaError as error:
        raise Unreachable(f"cannot create topics in Kafka at {settings.servers}: {error}") from None


def _create(client: Any, settings: KafkaSettings, topics: Mapping[str, _Wanted]) -> None:
    present = set(client.list_topics())
    missing = {
        topic: {
            "num_partitions": partitions,
            "replication_factor": settings.replicas or -1,
            "configs": {_SIZE: str(MAX_RECORD_BYTES), **configs},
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


def _configs(client: Any, topic: str) -> dict[str, str]:
    """Empty if they may not be read."""
    found = client.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)], config_filter="all")
    return {name: entry["value"] for name, entry in found.get("topic", {}).get(topic, {}).items()}


def _record_limit(configs: Mapping[str, str]) -> int:
    return min(MAX_BYTES, int(configs.get(_SIZE, MAX_RECORD_BYTES)) - _FRAMING_BYTES)


def _check(client: Any, topic: str, configs: dict[str, str], wanted: _Wanted, harm: str) -> None:
    if not configs:
        log.warning("the settings of the topic %s may not be read, so its %s is not checked", topic, _POLICY)
        return
    if int(configs[_SIZE]) < _LEAST_SIZE:
        raise UserError(f"the topic {topic} has {_SIZE}={configs[_SIZE]}: set it to at least {_LEAST_SIZE}")
    if (policy := configs[_POLICY]) == (right := wanted.configs[_POLICY]):
        return
    fault = f"the topic {topic} had {_POLICY}={policy}, and would lose {harm}"
    mended = wanted.configs if right == "compact" else {_POLICY: right}
    try:
        outcome = client.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, mended)])["topic"][topic]
    except KafkaError as error:
        outcome = str(error)
    if outcome != "OK":
        raise UserError(f"{fault}. Set it to {right}, which Kafka does not let this service do: {outcome}")
    log.warning("%s; it now has %s", fault, right)
