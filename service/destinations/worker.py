"""The thread of one destination: it reads the changes topic from the stored place, and hands events to the sender.

Invariant: the place is stored only while the sender holds nothing, so all that lies before it has been delivered.
"""

import logging
import random
import sqlite3
import threading
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, Protocol

from kafka.errors import KafkaError, OffsetOutOfRangeError

from sparqlwatch.connectors import kafka
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import format_instant
from sparqlwatch.service.destinations.order import Order, read_header
from sparqlwatch.service.destinations.places import Place
from sparqlwatch.service.destinations.sender import DeliveryError, Sender
from sparqlwatch.service.destinations.senders import open_sender
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.follower import Offsets, Record, poll
from sparqlwatch.service.schema import DestinationInfo

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 300.0
_GAP_SECONDS = 3.0
_LOOK_SECONDS = 5.0
"""Between looks for new partitions, and between writes of a place that only others' events have moved."""


class Queries(Protocol):
    """What a worker asks of the service. Any may raise `ServiceError`."""

    def naming(self, destination: str) -> list[str]: ...

    def snapshot(self, query: str) -> bytes | None:
        """None if the query has no result that a reader could fold."""

    def losses(self) -> tuple[int, Offsets]:
        """How often Kafka has lost events, and where those after the last time begin."""


class _AgainError(Exception):
    """The reading is to stop, and to start again from the stored place unless the worker is stopping."""


class Worker:
    def __init__(self, name: str, settings: Settings, folder: Path, queries: Queries) -> None:
        self._name, self._settings, self._path, self._queries = name, settings, folder / f"{name}.sqlite", queries
        self._sender: Sender = open_sender(name, settings)
        self.info = DestinationInfo(name=name, kind=settings.destinations[name].kind, state="live")
        self.has_place = threading.Event()
        self._stopping, self._pause, self._unsent = threading.Event(), _FIRST_PAUSE, 0
        self._thread = threading.Thread(target=self._run, name=f"deliver to {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self, seconds: float) -> None:
        if self._thread.is_alive():
            self._thread.join(seconds)
        self._sender.close()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                options = {
                    "auto_offset_reset": "none",
                    "metadata_max_age_ms": int(_LOOK_SECONDS * 1000),
                    "fetch_max_wait_ms": 5000,
                }
                with (
                    closing(Place(self._path)) as place,
                    closing(kafka.consumer(self._settings.kafka, **options)) as consumer,
                ):
                    self._sender.close()
                    self._sender, self._unsent = open_sender(self._name, self._settings), 0
                    self._read(place, consumer)
            except _AgainError:
                pass
            except (KafkaError, UserError, ServiceError, OSError, sqlite3.Error) as error:
                self._fail(f"the events cannot be read: {error}", 0, longest=_LOOK_SECONDS)
            except Exception as error:
                log.exception("delivery to %s failed", self._name)
                self._fail(f"internal error ({type(error).__name__}; see the log)", 0)

    def _read(self, place: Place, consumer: Any) -> None:
        topic, (losses, after_loss) = self._settings.kafka.topic(Channel.CHANGES), self._queries.losses()
        partitions, (offsets, known_losses) = kafka.assign(consumer, [topic]), place.offsets()
        first, ends = (_numbered(look(partitions)) for look in (consumer.beginning_offsets, consumer.end_offsets))
        wanted = (offsets if known_losses == losses else after_loss) if offsets else ends
        read = {n: max(at, first[n]) if (at := wanted.get(n, 0)) <= ends[n] else first[n] for n in ends}
        if not offsets or known_losses != losses or any(read.get(n) != at for n, at in offsets.items()):
            place.start_at(read, losses, self._queries.naming(self._name))
        for partition in partitions:
            consumer.seek(partition, read[partition.partition])
        self.has_place.set()
        self._place, self._order, self._read_to, self._losses = place, Order(place.marks()), read, losses
        self._paid: set[str] = set()
        for query in sorted(place.owed()):
            self._catch_up(query)
        next_look = 0.0
        while not self._stopping.is_set():
            try:
                records = poll(consumer, 500)
            except OffsetOutOfRangeError:
                raise _AgainError from None
            for record in records:
                self._take(record)
            for query in [] if records else self._order.stuck(_GAP_SECONDS):
                self._catch_up(query)
            self._deliver(())
            if time.monotonic() >= next_look:
                next_look = time.monotonic() + _LOOK_SECONDS
                self._read_to.update(
                    {each.partition: at for each in partitions if (at := consumer.position(each, 1000))}
                )
                self._save()
                if len(consumer.partitions_for_topic(topic)) != len(partitions) or self._queries.losses()[0] != losses:
                    raise _AgainError
                self.info.state, self.info.message, self.info.next_attempt = "live", None, None

    def _take(self, record: Record) -> None:
        value = record.value or b""
        try:
            header = read_header(value) if b'"to":[' in value else None
        except (ValueError, RecursionError):
            header = None
        self._read_to[record.partition] = record.offset + 1
        if header and self._name in header.to:
            self._deliver(self._order.take(header, record))

    def _catch_up(self, query: str) -> None:
        """Some of its events are gone."""
        snapshot = self._queries.snapshot(query)
        if snapshot and self._name in (header := read_header(snapshot)).to:
            self._add([snapshot])
            self._paid.add(query)
            self._deliver(self._order.skip_to(header))
        else:
            self._paid.add(query)
            self._deliver(self._order.skip_gap(query))

    def _add(self, parts: list[bytes]) -> None:
        self.info.waiting_since = self.info.waiting_since or read_header(parts[0]).time
        self._sender.add(parts)
        self._unsent += 1

    def _deliver(self, events: Iterable[list[bytes]]) -> None:
        for parts in events:
            self._add(parts)
        while self._sender.is_due():
            if self._stopping.is_set():
                raise _AgainError
            try:
                self._sender.send()
            except DeliveryError as error:
                self._fail(str(error), error.wait)
            else:
                info, self._pause = self.info, _FIRST_PAUSE
                info.state, info.message, info.next_attempt, info.waiting_since = "live", None, None, None
                info.delivered, self._unsent = info.delivered + self._unsent, 0
                self._save()

    def _save(self) -> None:
        if not self._sender:
            order = self._order
            order.forget_closed()
            marks = {query: order.marks.get(query) for query in order.moved}
            self._place.save(order.resume_at(self._read_to), self._losses, marks, self._paid)
            order.moved.clear()
            self._paid.clear()

    def _fail(self, cause: str, wait: float, longest: float = _LONGEST_PAUSE) -> None:
        """Back off exponentially, with jitter."""
        info, pause = self.info, max(min(self._pause, longest) * random.uniform(0.5, 1), wait)
        if info.state != "failing" and not self._stopping.is_set():
            log.warning("delivery to %s fails, and is tried again: %s", self._name, cause)
        info.state, info.message, info.failures = "failing", cause, info.failures + 1
        info.next_attempt = format_instant(round((time.time() + pause) * 1000))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        self._stopping.wait(pause)


def _numbered(by_partition: dict[Any, int]) -> Offsets:
    return {partition.partition: offset for partition, offset in by_partition.items()}
