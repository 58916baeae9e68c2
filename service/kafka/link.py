"""The service's only link to the job: commands go out on one topic, and reports and replies come back on others."""

import asyncio
import logging
import uuid
from collections.abc import Collection, Sequence
from contextlib import closing
from typing import Any, TypeAlias

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError
from msgspec import Raw

from sparqlwatch.connectors import kafka, kafka_topics
from sparqlwatch.model import commands
from sparqlwatch.model.reports import Channel, DeadLetter, Reply
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.follower import Follower, Offsets, Record, Sampler, Signal, poll
from sparqlwatch.service.kafka.producers import TIMEOUT_SECONDS, Headers, Producers, Records
from sparqlwatch.service.kafka.registry import Registry

log = logging.getLogger(__name__)

_Request: TypeAlias = commands.Fetch | commands.Ping | commands.ListQueries | commands.Recall
_SAMPLE_SECONDS = 0.2
_LOGGED_LETTERS = 10
"""Of each batch that is read."""


class Link:
    def __init__(self, settings: KafkaSettings, written: asyncio.Event | None = None) -> None:
        """`written` is set whenever the job writes to a topic, before that is committed."""
        self.settings, self._written = settings, written
        self.registry = self._filling = Registry(settings.prefix)
        self.writing = asyncio.Lock()
        """Held by whoever decides from the registry what to write."""
        self.losses, self.loss_offsets = 0, Offsets()
        """`KafkaFacts.losses`, and where the events after the last begin."""
        self.broken = False
        """Whether a topic is no longer being read, so that `open` must be called again."""
        self._commands = settings.topic(Channel.COMMANDS)
        self._replies: dict[str, list[Reply]] = {}
        self._replied = Signal()
        self._followers: list[Follower] = []
        # A stream's topic that is slow to answer must not keep commands waiting.
        self._command_producers, self._stream_producers = Producers(settings), Producers(settings)
        self._admin: Any = None

    async def open(self) -> None:
        """Read the topics from their start. Returns when the registry is up to date."""
        async with self.writing:
            await asyncio.to_thread(self._disconnect)
            self._filling, self.broken = Registry(self.settings.prefix), False
            try:
                await asyncio.to_thread(self._connect, asyncio.get_running_loop())
                for follower in self._followers:
                    await follower.caught_up.wait()
            except BaseException:
                self.broken = True
                raise
            self.registry.adopt(self._filling)
            self._filling = self.registry

    def close(self) -> None:
        self._disconnect()
        if self._admin:
            self._admin.close()

    def _disconnect(self) -> None:
        followers, self._followers = self._followers, []
        for follower in followers:
            follower.stop()
        self._command_producers.close()
        self._stream_producers.close()
        for follower in followers:
            follower.join()

    async def send(self, records: Sequence[tuple[str, bytes | None]]) -> None:
        """Write encoded commands, or tombstones, by key. Returns when they are durable and in the registry."""
        if records:
            await self._read_back(await self.produce(self._commands, [(key.encode(), value) for key, value in records]))

    async def send_commands(self, orders: Sequence[commands.Command]) -> None:
        await self.send([(commands.record_key(command), commands.encode(command)) for command in orders])

    async def produce(self, topic: str, records: Records, headers: Headers = None) -> int:
        """Returns the offset of the last record, once all are durable."""
        producers = self._command_producers if topic == self._commands else self._stream_producers
        return await producers.write(topic, records, headers)

    async def fetch(self, query: str) -> bytes | None:
        """The query's result as one `snapshot` event, whatever its size, or None if it has none."""
        # After a loss of commands the job may pass over a request, until it has found its place in the topic.
        await self.registry.changed.wait(lambda: not self.registry.incomplete, TIMEOUT_SECONDS)
        found = await self._request(commands.Fetch(query, uuid.uuid4().hex))
        if not found:
            return None
        parts = [msgspec.json.decode(part, type=dict[str, Raw]) for part in found]
        added = b",".join(bytes(part["added"])[1:-1] for part in parts)
        return msgspec.json.encode({**parts[-1], "added": Raw(b"[%s]" % added)})

    async def ping(self) -> None:
        await self._request(commands.Ping(uuid.uuid4().hex))

    async def list_job_queries(self) -> dict[str, str]:
        """The epoch of each query that the job has, after all the commands that the registry then has."""
        parts = await self._request(commands.ListQueries(uuid.uuid4().hex), read_back=True)
        return {query: epoch for part in parts for query, epoch in msgspec.json.decode(part).items()}

    async def recall(self, queries: list[str]) -> list[commands.Command]:
        """The job's own copy of each one's `Add`."""
        return [
            commands.decode(bytes(part)) for part in await self._request(commands.Recall(uuid.uuid4().hex, queries))
        ]

    async def end_of_changes(self) -> Offsets:
        """Where the next events will be written, even if earlier ones are not committed yet."""
        topic = self.settings.topic(Channel.CHANGES)
        try:
            found = await asyncio.to_thread(kafka_topics.describe, self._admin, [topic])
            return dict(enumerate(found[topic].ends))
        except KafkaError as error:
            raise ServiceError(503, f"Kafka does not answer: {error}") from None

    def read_commands(self, offsets: Collection[int]) -> list[commands.Command]:
        """Those at these offsets that compaction has left. It blocks."""
        partition, wanted, found = TopicPartition(self._commands, 0), set(offsets), []
        with closing(kafka.consumer(self.settings, isolation_level="read_uncommitted")) as consumer:
            consumer.assign([partition])
            while wanted:
                consumer.seek(partition, min(wanted))
                if not (records := poll(consumer, TIMEOUT_SECONDS * 1000)):
                    raise ServiceError(503, f"Kafka does not hand back the records of {self._commands}")
                found += [commands.decode(r.value) for r in records if r.offset in wanted and r.value is not None]
                wanted = {offset for offset in wanted if offset > records[-1].offset}
        return found

    async def _read_back(self, offset: int) -> None:
        if not await self.registry.changed.wait(lambda: self.registry.offset >= offset, TIMEOUT_SECONDS):
            raise ServiceError(503, "Kafka took the command but does not hand it back")

    async def _request(self, command: _Request, read_back: bool = False) -> list[Raw]:
        """The parts of the reply that are not empty."""
        parts = self._replies[command.request] = []
        try:
            record = commands.record_key(command).encode(), commands.encode(command)
            offset = await self.produce(self._commands, [record])
            if not await self._replied.wait(lambda: parts and parts[-1].last, TIMEOUT_SECONDS):
                raise ServiceError(503, f"the job has not answered in {TIMEOUT_SECONDS} s")
            if read_back:
                await self._read_back(offset)
            return [part.event for part in parts if part.event != Raw(b"null")]
        finally:
            del self._replies[command.request]

    def _connect(self, loop: asyncio.AbstractEventLoop) -> None:
        settings, orders, status = self.settings, self._commands, self.settings.topic(Channel.STATUS)
        reports = [status, settings.topic(Channel.REPLIES), settings.topic(Channel.DEAD_LETTERS)]
        try:
            self._admin = self._admin or kafka.admin(settings)
            # Only the job writes commands in transactions, and those name no query for the registry.
            options: dict[str, Any] = {"on_end": self._break, "isolation_level": "read_uncommitted"}
            self._followers.append(Follower(settings, loop, self._on_commands, [orders], (orders,), **options))
            self._followers.append(Follower(settings, loop, self._on_reports, reports, (status,), 0.05, self._break))
            if written := self._written:
                outputs = [settings.topic(Channel.CHANGES), *reports]
                options = {"pause": _SAMPLE_SECONDS, "on_end": self._break, **Sampler.OPTIONS}
                self._followers.append(Sampler(settings, loop, lambda _: written.set(), outputs, **options))
        except KafkaError as error:
            raise kafka.Unreachable(f"cannot read from Kafka at {settings.servers}: {error}") from None

    def _break(self) -> None:
        self.broken = True

    def _on_commands(self, records: list[Record]) -> None:
        self._filling.on_commands(records)
        if self._written and any(record.value and record.key.startswith(b"ask/") for record in records):
            self._written.set()

    def _on_reports(self, records: list[Record]) -> None:
        letters, status, dead = [], self.settings.topic(Channel.STATUS), self.settings.topic(Channel.DEAD_LETTERS)
        for record in records:
            try:
                if record.topic == status:
                    self._filling.on_status(record)
                elif record.topic == dead:
                    letters.append(msgspec.json.decode(record.value or b"", type=DeadLetter))
                else:
                    self._on_reply(msgspec.json.decode(record.value or b"", type=Reply))
            except (ValueError, RecursionError) as error:
                log.warning("skipped record %d of %s: %s", record.offset, record.topic, error)
        for letter in letters[:_LOGGED_LETTERS]:
            log.warning("dead letter from %s: %s", letter.source, letter.reason)
        if len(letters) > _LOGGED_LETTERS:
            log.warning("%d more dead letters are in %s", len(letters) - _LOGGED_LETTERS, dead)
        self.registry.changed.notify()
        self._replied.notify()

    def _on_reply(self, reply: Reply) -> None:
        parts = self._replies.get(reply.request)
        if parts is not None and not (parts and parts[-1].last):
            parts.append(reply)
