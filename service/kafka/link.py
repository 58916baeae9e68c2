"""The service's only link to the job: commands go out on one topic, and reports and replies come back on others."""

import asyncio
import logging
import threading
import uuid
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError
from msgspec import Raw

from sparqlwatch.connectors import kafka
from sparqlwatch.model import commands
from sparqlwatch.model.reports import Channel, DeadLetter, Reply
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.follower import Follower, Offsets, Record, Signal, poll
from sparqlwatch.service.kafka.registry import Registry

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 60
"""Seconds that a caller waits for Kafka or for the job."""
_LOGGED_LETTERS = 10
"""Of each batch that is read."""


class Link:
    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self.registry = Registry()
        self._replies: dict[str, list[Reply]] = {}
        self._replied = Signal()
        self._followers: list[Follower] = []
        self._producer: Any = None
        self._offsets: Any = None
        self._offsets_lock = threading.Lock()

    async def open(self) -> None:
        """Returns when the registry is up to date."""
        try:
            await asyncio.to_thread(self._connect, asyncio.get_running_loop())
        except KafkaError as error:
            raise kafka.Unreachable(f"cannot read from Kafka at {self.settings.servers}: {error}") from None
        for follower in self._followers:
            await follower.caught_up.wait()

    def close(self) -> None:
        for follower in self._followers:
            follower.stop()
        if self._producer:
            self._producer.close(timeout=1)
        if self._offsets:
            self._offsets.close(timeout_ms=1000)
        for follower in self._followers:
            follower.join()

    async def send(self, records: Sequence[tuple[str, bytes]]) -> None:
        """Write encoded commands under their keys. Returns when they are durable and in the registry."""
        last = await self.produce(Channel.COMMANDS.topic, [(key.encode(), value) for key, value in records])
        if not await self.registry.changed.wait(lambda: self.registry.offset >= last, TIMEOUT_SECONDS):
            raise ServiceError(503, "Kafka took the command but does not hand it back")

    async def produce(
        self, topic: str, records: Iterable[tuple[bytes | None, bytes]], headers: list[tuple[str, bytes]] | None = None
    ) -> int:
        """Returns the offset of the last record, once all are durable."""

        def write() -> int:
            sent = [self._producer.send(topic, value, key, headers) for key, value in records]
            return max(int(future.get(TIMEOUT_SECONDS).offset) for future in sent)

        try:
            return await asyncio.to_thread(write)
        except KafkaError as error:
            raise ServiceError(503, f"Kafka does not take records now: {error}") from None

    async def fetch(self, query: str) -> bytes | None:
        """The query's result as one `snapshot` event, whatever its size, or None if it has none."""
        replies = await self._request(commands.Fetch(query, uuid.uuid4().hex))
        if replies[-1].event == Raw(b"null"):
            return None
        parts = [msgspec.json.decode(reply.event, type=dict[str, Raw]) for reply in replies]
        added = b",".join(bytes(part["added"])[1:-1] for part in parts)
        return msgspec.json.encode({**parts[-1], "added": Raw(b"[%s]" % added)})

    async def ping(self) -> None:
        await self._request(commands.Ping(uuid.uuid4().hex))

    async def end_of_changes(self) -> Offsets:
        """Where the next events will be written, even if earlier ones are not committed yet."""

        def ask() -> Offsets:
            with self._offsets_lock:
                ends = self._offsets.end_offsets(list(self._offsets.assignment()), TIMEOUT_SECONDS * 1000)
            return {partition.partition: offset for partition, offset in ends.items()}

        try:
            return await asyncio.to_thread(ask)
        except KafkaError as error:
            raise ServiceError(503, f"Kafka does not answer: {error}") from None

    def read_command(self, offset: int) -> commands.Command:
        partition = TopicPartition(Channel.COMMANDS.topic, 0)
        with closing(kafka.consumer(self.settings, isolation_level="read_uncommitted")) as consumer:
            consumer.assign([partition])
            consumer.seek(partition, offset)
            records = poll(consumer, TIMEOUT_SECONDS * 1000)
        if not records or records[0].offset != offset or records[0].value is None:
            raise ServiceError(409, "the query has just been replaced or removed")
        return commands.decode(records[0].value)

    async def _request(self, command: commands.Fetch | commands.Ping) -> list[Reply]:
        parts = self._replies[command.request] = []
        try:
            record = commands.record_key(command).encode(), commands.encode(command)
            await self.produce(Channel.COMMANDS.topic, [record])
            if not await self._replied.wait(lambda: parts and parts[-1].last, TIMEOUT_SECONDS):
                raise ServiceError(503, f"the job has not answered in {TIMEOUT_SECONDS} s")
            return parts
        finally:
            del self._replies[command.request]

    def _connect(self, loop: asyncio.AbstractEventLoop) -> None:
        settings, orders, status = self.settings, Channel.COMMANDS.topic, Channel.STATUS.topic
        self._producer = kafka.producer(settings, delivery_timeout_ms=TIMEOUT_SECONDS * 1000, max_block_ms=10_000)
        self._offsets = kafka.consumer(settings, isolation_level="read_uncommitted")
        kafka.assign(self._offsets, [Channel.CHANGES.topic])
        # Only the job writes commands in transactions, and the registry has no use for those.
        self._followers.append(
            Follower(settings, loop, self.registry.on_commands, [orders], (orders,), isolation_level="read_uncommitted")
        )
        reports = [status, Channel.REPLIES.topic, Channel.DEAD_LETTERS.topic]
        self._followers.append(Follower(settings, loop, self._on_reports, reports, (status,), pause=0.05))

    def _on_reports(self, records: list[Record]) -> None:
        letters = []
        for record in records:
            try:
                if record.topic == Channel.STATUS.topic:
                    self.registry.on_status(record)
                elif record.topic == Channel.DEAD_LETTERS.topic:
                    letters.append(msgspec.json.decode(record.value or b"", type=DeadLetter))
                else:
                    self._on_reply(msgspec.json.decode(record.value or b"", type=Reply))
            except (ValueError, RecursionError) as error:
                log.warning("skipped record %d of %s: %s", record.offset, record.topic, error)
        for letter in letters[:_LOGGED_LETTERS]:
            log.warning("dead letter from %s: %s", letter.source, letter.reason)
        if len(letters) > _LOGGED_LETTERS:
            log.warning("%d more dead letters are in %s", len(letters) - _LOGGED_LETTERS, Channel.DEAD_LETTERS.topic)
        self.registry.changed.notify()
        self._replied.notify()

    def _on_reply(self, reply: Reply) -> None:
        parts = self._replies.get(reply.request)
        if parts is not None and not (parts and parts[-1].last):
            parts.append(reply)
