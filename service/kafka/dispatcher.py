"""One consumer of the changes topic for all readers. It runs only while there is one.

Each reader has a bounded inbox. One that falls behind loses its inbox and is told so; nobody waits for it.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError, OffsetOutOfRangeError

from sparqlwatch.connectors import kafka
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.follower import Follower, Offsets, Record, poll

_LINGER = 5
"""Seconds that the consumer outlasts the last reader, as readers often come straight back."""
OLDEST = -1
"""In place of an offset: the first that the partition still has."""


class Behind(Exception):
    """Events that a reader needs are no longer to be had."""


class Inbox:
    def __init__(self, limit: int) -> None:
        self._limit, self._size = limit, 0
        self._records: list[Record] = []
        self._filled = asyncio.Event()

    def put(self, records: list[Record]) -> None:
        """Records that arrive together are always taken together, so a large event is no reason to be behind."""
        if self._size > self._limit:
            self._records = []
        else:
            self._records += records
            self._size += sum(len(record.value or b"") for record in records)
        self._filled.set()

    def abandon(self) -> None:
        """What it gets from now on would not follow from what it got."""
        self._size, self._records = self._limit + 1, []
        self._filled.set()

    async def take(self) -> list[Record]:
        await self._filled.wait()
        if not self._records:
            raise Behind
        records, self._records, self._size = self._records, [], 0
        self._filled.clear()
        return records


class Dispatcher:
    def __init__(self, settings: KafkaSettings, inbox_bytes: int) -> None:
        self._settings, self._inbox_bytes = settings, inbox_bytes
        self._topic = settings.topic(Channel.CHANGES)
        self._inboxes: dict[bytes, set[Inbox]] = {}
        self._follower: Follower | None = None
        self._starting = asyncio.Lock()
        self._idle: asyncio.TimerHandle | None = None

    @contextmanager
    def listen(self, query: str) -> Iterator[Inbox]:
        """An inbox that gets at least every event of this query that is written after `reading` returns."""
        key, inbox = query.encode(), Inbox(self._inbox_bytes)
        self._inboxes.setdefault(key, set()).add(inbox)
        if self._idle:
            self._idle.cancel()
        try:
            yield inbox
        finally:
            self._inboxes[key].remove(inbox)
            if not self._inboxes[key]:
                del self._inboxes[key]
            self._stop_when_idle()

    async def replay(self, query: str, start: Offsets, end: Offsets) -> AsyncGenerator[list[Record], None]:
        """The query's events between these offsets, from a consumer of its own and at the reader's pace."""
        left = {TopicPartition(self._topic, n): end[n] for n, offset in start.items() if max(offset, 0) < end[n]}
        if not left:
            return
        key, loop = query.encode(), asyncio.get_running_loop()
        # A reader may go while the consumer connects, or while it polls. One thread keeps the closing after both.
        thread, opened = ThreadPoolExecutor(1, "replay"), ExitStack()

        def connect() -> Any:
            return opened.enter_context(closing(kafka.consumer(self._settings, auto_offset_reset="none")))

        def step() -> list[Record]:
            records = [r for r in poll(consumer) if r.key == key and r.offset < end[r.partition]]
            for partition in [p for p, offset in left.items() if consumer.position(p) >= offset]:
                consumer.pause(partition)
                del left[partition]
            return records

        try:
            consumer = await loop.run_in_executor(thread, connect)
            consumer.assign(list(left))
            for partition in left:
                if (offset := start[partition.partition]) == OLDEST:
                    consumer.seek_to_beginning(partition)
                else:
                    consumer.seek(partition, offset)
            while left:
                yield await loop.run_in_executor(thread, step)
        except OffsetOutOfRangeError:
            raise Behind from None
        except KafkaError as error:
            raise ServiceError(503, f"Kafka does not answer: {error}") from None
        finally:
            thread.submit(opened.close)
            thread.shutdown(wait=False)

    async def reading(self) -> None:
        await asyncio.shield(self._start())

    def stop(self) -> None:
        if self._follower:
            self._follower.stop()
            self._follower = None

    def restart(self) -> None:
        """The topic has changed under the consumer. Every reader finds its place again."""
        self.stop()
        for inboxes in self._inboxes.values():
            for inbox in inboxes:
                inbox.abandon()

    async def _start(self) -> None:
        async with self._starting:
            if self._follower is None:
                arguments = self._settings, asyncio.get_running_loop(), self._deliver, [self._topic]
                try:
                    self._follower = await asyncio.to_thread(Follower, *arguments, on_end=self.restart)
                except (KafkaError, UserError) as error:
                    raise ServiceError(503, f"Kafka does not answer: {error}") from None
                self._stop_when_idle()

    def _stop_when_idle(self) -> None:
        if not self._inboxes:
            if self._idle:
                self._idle.cancel()
            self._idle = asyncio.get_running_loop().call_later(_LINGER, self.stop)

    def _deliver(self, records: list[Record]) -> None:
        wanted = defaultdict(list)
        for record in records:
            if record.key in self._inboxes:
                wanted[record.key].append(record)
        for key, found in wanted.items():
            for inbox in self._inboxes[key]:
                inbox.put(found)
