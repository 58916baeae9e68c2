"""Watches the service's topics for what would keep events from readers, and for records that Kafka has lost.

A topic has lost records if it has another id than before, or if a partition ends before it did. What was last seen
is kept in the state folder, so that a loss while no service ran is found at the next start.
"""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError, UnknownTopicOrPartitionError
from msgspec import Struct

from sparqlwatch.connectors import kafka, kafka_topics
from sparqlwatch.connectors.kafka_topics import TopicEnds
from sparqlwatch.jobs import snapshots
from sparqlwatch.jobs.files import replace_durably
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaFacts, KafkaSettings
from sparqlwatch.service.kafka.follower import Offsets

log = logging.getLogger(__name__)

VERSION = 1
BLOCKED_SECONDS = 60
"""A transaction that stays open this long is keeping readers from all later records of its partition."""
_REQUEST_MS = 3000


class Seen(Struct):
    """The file `topics.json`."""

    version: int = VERSION
    topics: dict[Channel, TopicEnds] = {}
    checkpoint: int = 0
    """The newest when those ends were seen. A job that starts from an older one would write some events again."""
    losses: int = 0
    loss_offsets: Offsets = {}
    """Where the events that came after the last loss begin."""
    job_losses: int = 0
    """`losses` when the job was last started."""
    rolled_back: bool = False
    """Whether the broker has gone back since then, and so does not know the job's last transaction."""
    unmended: set[Channel] = set()
    """The topics whose loss the reconciler has yet to make up for."""


class TopicMonitor:
    """Its methods block. `problems` says what the last check found wrong."""

    def __init__(self, settings: KafkaSettings, state_dir: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._settings, self._state_dir, self._clock = settings, state_dir, clock
        self._file = state_dir / "topics.json"
        self.seen = _load(self._file)
        self._saved = msgspec.json.encode(self.seen)
        self.problems: list[str] = []
        self._limits: dict[Channel, int] = {}
        self._client: Any = None
        self._blocked: dict[TopicPartition, tuple[int, float]] = {}
        """The offset at which each open transaction was first seen, and when."""

    @property
    def facts(self) -> KafkaFacts:
        return KafkaFacts(losses=self.seen.losses, record_bytes=self._limits)

    def start(self) -> None:
        """Before the job starts. Raises `UserError` if the topics cannot be used."""
        self._limits = kafka_topics.prepare_topics(self._settings)
        deadline = self._clock() + BLOCKED_SECONDS
        state_lost = (snapshots.latest_number(self._state_dir) or 0) < self.seen.checkpoint
        while True:
            try:
                self._compare(self._describe(), state_lost)
                break
            except KafkaError as error:
                if not error.retriable or self._clock() > deadline:
                    raise kafka.Unreachable(f"cannot read from Kafka at {self._settings.servers}: {error}") from None
                time.sleep(0.2)
        self.save()

    def check(self) -> bool:
        """Gives whether a topic has lost records or gained partitions, so that its readers must start afresh."""
        changed = False
        try:
            try:
                topics = self._describe()
            except UnknownTopicOrPartitionError:
                topics = {}
            if {c: t.id for c, t in topics.items()} != {c: t.id for c, t in self.seen.topics.items()}:
                self._limits = kafka_topics.prepare_topics(self._settings)
                topics = self._describe()
            quiet = topics == self.seen.topics and not self._blocked and not self.problems
            changed = self._compare(topics, state_lost=False)
            problems = [] if quiet else self._find_problems(topics)
            self.save()
        except (KafkaError, UserError) as error:
            self.close()
            problems = [str(error) if isinstance(error, UserError) else f"Kafka does not answer: {error}"]
        except OSError as error:
            problems = [f"the state folder cannot be written: {error}"]
        self.problems = problems
        return changed

    def save(self) -> None:
        if (content := msgspec.json.encode(self.seen)) != self._saved:
            replace_durably(self._file, content)
            self._saved = content

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    def _describe(self) -> dict[Channel, TopicEnds]:
        timeouts = {"request_timeout_ms": _REQUEST_MS, "bootstrap_timeout_ms": _REQUEST_MS}
        self._client = self._client or kafka.admin(self._settings, **timeouts)
        found = kafka_topics.describe(self._client, list(map(self._settings.topic, Channel)))
        return {channel: found[self._settings.topic(channel)] for channel in Channel}

    def _compare(self, topics: dict[Channel, TopicEnds], state_lost: bool) -> bool:
        seen = self.seen
        pairs = {channel: (seen.topics[channel], now) for channel, now in topics.items() if channel in seen.topics}
        lost = {channel for channel, (before, now) in pairs.items() if before.id != now.id}
        replaced = Channel.CHANGES in lost
        if any(
            any(map(int.__gt__, old.ends, new.ends)) for channel, (old, new) in pairs.items() if channel not in lost
        ):
            # A broker that has gone back has done so for every topic, even one whose end does not show it.
            lost, seen.rolled_back = set(Channel), True
        if lost:
            log.warning("Kafka has lost records of %s", ", ".join(sorted(map(self._settings.topic, lost))))
        if state_lost:
            log.warning("the newest checkpoint is gone, so the job is behind what it has written to Kafka")
            lost.add(Channel.CHANGES)
        if Channel.CHANGES in lost:
            seen.losses += 1
            seen.loss_offsets = {n: 0 if replaced else end for n, end in enumerate(topics[Channel.CHANGES].ends)}
        seen.unmended |= lost
        if topics != seen.topics or state_lost:
            seen.topics = topics
            seen.checkpoint = snapshots.latest_number(self._state_dir) or (0 if state_lost else seen.checkpoint)
        return bool(lost) or any(len(before.ends) != len(now.ends) for before, now in pairs.values())

    def _find_problems(self, topics: dict[Channel, TopicEnds]) -> list[str]:
        name = self._settings.topic
        ends = {TopicPartition(name(c), n): end for c, topic in topics.items() for n, end in enumerate(topic.ends)}
        now, blocked = self._clock(), {}
        for partition, stable in kafka_topics.end_offsets(self._client, list(ends), "read_committed").items():
            if stable < ends[partition]:
                before = self._blocked.get(partition)
                blocked[partition] = before if before and before[0] == stable else (stable, now)
        self._blocked = blocked
        problems = [
            f"a transaction has been open in partition {partition.partition} of {partition.topic} for "
            f"more than {BLOCKED_SECONDS} s, and readers cannot pass it"
            for partition, (_, since) in blocked.items()
            if now - since > BLOCKED_SECONDS
        ]
        if (count := len(topics[Channel.COMMANDS].ends)) > 1:
            problems.append(kafka_topics.too_many_partitions(name(Channel.COMMANDS), count))
        return problems


def _load(file: Path) -> Seen:
    try:
        seen = msgspec.json.decode(file.read_bytes(), type=Seen) if file.exists() else Seen()
    except ValueError as error:
        raise UserError(f"{file} is damaged ({error}). Delete it to go on without looking for lost records") from None
    if seen.version != VERSION:
        raise UserError(f"{file} has format version {seen.version}, and this release reads {VERSION}")
    return seen
