"""Kafka topics, read on a thread and handed to the event loop, where all of the service's memory lives."""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple, TypeAlias

from kafka import TopicPartition
from kafka.errors import KafkaError, LogTruncationError, OffsetOutOfRangeError

from sparqlwatch.connectors import kafka
from sparqlwatch.model.settings import KafkaSettings

log = logging.getLogger(__name__)

_FETCH_WAIT_MS = 5000
"""How long the broker holds a fetch that finds nothing. It answers at once when a record comes."""
_STOP_CHECK_MS = 1000

Offsets: TypeAlias = dict[int, int]
"""By partition."""


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    key: bytes
    value: bytes | None


def poll(consumer: Any, milliseconds: int = 250) -> list[Record]:
    return [
        Record(record.topic, record.partition, record.offset, record.key or b"", record.value)
        for records in consumer.poll(milliseconds).values()
        for record in records
    ]


class Follower:
    """Calls `on_records` in the running loop with every record of `topics`, in order, until it is stopped.

    Creating one blocks while it connects. It starts at the end of the topics that are not in `from_start`.
    A `pause` after each small batch makes the next one larger: a fetch costs as much as hundreds of records.
    If Kafka no longer has the place that it has reached, it ends, and calls `on_end`.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        loop: asyncio.AbstractEventLoop,
        on_records: Callable[[list[Record]], None],
        topics: list[str],
        from_start: tuple[str, ...] = (),
        pause: float = 0,
        on_end: Callable[[], None] = lambda: None,
        **options: Any,
    ) -> None:
        self._loop, self._on_records, self._pause, self._on_end = loop, on_records, pause, on_end
        self._stopping = threading.Event()
        self.caught_up = asyncio.Event()
        """Set once all that the topics held at the start has been handed over, or it has ended."""
        self._consumer = kafka.consumer(settings, auto_offset_reset="none", fetch_max_wait_ms=_FETCH_WAIT_MS, **options)
        try:
            ends: dict[TopicPartition, int] = self._consumer.end_offsets(kafka.assign(self._consumer, topics))
            starts = self._consumer.beginning_offsets([each for each in ends if each.topic in from_start])
        except BaseException:
            self._consumer.close()
            raise
        self._behind = {partition: ends[partition] for partition in starts}
        for partition, offset in (ends | starts).items():
            self._consumer.seek(partition, offset)
        self._thread = threading.Thread(target=self._run, name=f"follow {topics[0]}", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self) -> None:
        self._thread.join(5)

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                try:
                    self._step()
                except (OffsetOutOfRangeError, LogTruncationError):
                    break
                except KafkaError as error:
                    log.warning("reading Kafka failed, and will be tried again: %s", error)
                    self._stopping.wait(1)
        except Exception:
            if not self._loop.is_closed():
                log.exception("reading Kafka failed, and will start afresh")
        finally:
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._unless_stopped, self._on_end)
                self._loop.call_soon_threadsafe(self.caught_up.set)
            self._consumer.close(timeout_ms=1000)

    def _unless_stopped(self, call: Callable[..., None], *arguments: object) -> None:
        if not self._stopping.is_set():
            call(*arguments)

    def _step(self) -> None:
        if not self.caught_up.is_set():
            behind = self._behind.items()
            self._behind = {part: end for part, end in behind if (self._consumer.position(part, 1000) or 0) < end}
            if not self._behind:
                self._loop.call_soon_threadsafe(self.caught_up.set)
        if records := self._poll():
            self._loop.call_soon_threadsafe(self._unless_stopped, self._on_records, records)
            if len(records) < 100:
                self._stopping.wait(self._pause)

    def _poll(self) -> list[Record]:
        return poll(self._consumer, _STOP_CHECK_MS if self.caught_up.is_set() else 100)


class Sampler(Follower):
    """Hands over one record whenever the topics have new ones, committed or not, and skips the rest."""

    OPTIONS: ClassVar[dict[str, Any]] = {
        "isolation_level": "read_uncommitted",
        "max_poll_records": 1,
        "fetch_max_bytes": 1,
        "check_crcs": False,
    }

    def _poll(self) -> list[Record]:
        if records := super()._poll():
            for partition, end in self._consumer.end_offsets(list(self._consumer.assignment())).items():
                self._consumer.seek(partition, end)
        return records


class Signal:
    """Lets tasks of the loop wait until something is true. Whoever may have made it so calls `notify`."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event = asyncio.Event()

    async def wait(self, condition: Callable[[], object], seconds: float | None = None) -> bool:
        try:
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._event.wait()
        except TimeoutError:
            return bool(condition())
        return True
