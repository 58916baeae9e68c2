"""One query's events for a reader who joins late, comes back, or falls behind.

Invariant: folding what a reader is given leads to the query's result, with nothing missed and nothing twice.
The reader first takes an inbox and notes where the topic ends. The job is then asked for a snapshot, which
reflects at least everything before that point. Of the events after it, those with a greater `seq` follow.
"""

import logging
import re
import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing
from typing import NamedTuple

import msgspec
from msgspec import Struct

from sparqlwatch.model import events
from sparqlwatch.model.times import format_instant, parse_instant
from sparqlwatch.service.kafka.dispatcher import Behind, Dispatcher
from sparqlwatch.service.kafka.follower import Offsets, Record
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.kafka.registry import Registered

log = logging.getLogger(__name__)

_REPLAY_RECORDS = 500_000
"""For a reader who is further back than this, a snapshot is cheaper."""
_CURSOR = re.compile(r"(\d{1,18}):([\w-]+):(\d{1,9}@\d{1,18}(?:,\d{1,9}@\d{1,18})*)", re.ASCII)


class Cursor(NamedTuple):
    """A reader has this registration's events up to `seq`. Later ones are at or after `offsets`."""

    seq: int
    epoch: str
    offsets: Offsets

    def __str__(self) -> str:
        return f"{self.seq}:{self.epoch}:" + ",".join(f"{number}@{offset}" for number, offset in self.offsets.items())

    @staticmethod
    def parse(text: str | None) -> "Cursor | None":
        if not (found := _CURSOR.fullmatch(text or "")):
            return None
        pairs = (pair.split("@") for pair in found[3].split(","))
        return Cursor(int(found[1]), found[2], {int(number): int(offset) for number, offset in pairs})


class Delivery(NamedTuple):
    """All the parts of one event, and where to resume after it. With no parts, it only says where."""

    parts: list[bytes]
    cursor: Cursor


class _Header(Struct):
    seq: int
    kind: events.Kind
    time: str
    last: bool

    def continues(self, part: "_Header") -> bool:
        """A recovery in at-least-once mode can leave an event unfinished."""
        return self.seq == part.seq + 1 and self.kind == part.kind


_header = msgspec.json.Decoder(_Header).decode


class EventReader:
    def __init__(self, link: Link, dispatcher: Dispatcher, query: Registered, cursor: Cursor | None = None) -> None:
        self._link, self._dispatcher, self._query = link, dispatcher, query
        self._cursor = cursor if cursor and cursor.epoch == query.epoch else None
        self._snapshot_time: int | None = None
        self._parts: list[bytes] = []
        self._closed = False

    async def deliveries(self) -> AsyncGenerator[list[Delivery], None]:
        """Ends after `closed`. The first batch is empty, and says that no later event will be missed."""
        registry = self._link.registry
        # Once a registration is reported, all events of earlier ones with its id have been written.
        if not registry.report(self._query):
            yield []
            await registry.reported(self._query, None)
        while not self._closed:
            if not registry.is_current(self._query):
                yield [self._restate("closed")]
                return
            try:
                async with aclosing(self._attempt()) as batches:
                    async for batch in batches:
                        yield batch
            except Behind:
                if self._query.kind != "subscription":
                    self._cursor = None

    async def _attempt(self) -> AsyncGenerator[list[Delivery], None]:
        query = self._query
        with self._dispatcher.listen(query.id) as inbox:
            await self._dispatcher.reading()
            end = await self._link.end_of_changes()
            self._parts = []
            yield []
            if self._cursor and self._can_resume(self._cursor.offsets, end):
                try:
                    async with aclosing(self._dispatcher.replay(query.id, self._cursor.offsets, end)) as batches:
                        async for records in batches:
                            yield list(self._accept(records))
                except Behind:
                    self._cursor = None
                    raise
            elif opening := await self._open(end):
                yield opening
            else:
                return
            while not self._closed:
                yield list(self._accept([r for r in await inbox.take() if r.offset >= end.get(r.partition, 0)]))

    def _can_resume(self, start: Offsets, end: Offsets) -> bool:
        distances = [end.get(partition, -1) - offset for partition, offset in start.items()]
        if min(distances) < 0 or self._query.kind == "subscription":
            return min(distances) >= 0
        return self._link.settings.delivery == "exactly-once" and sum(distances) <= _REPLAY_RECORDS

    async def _open(self, end: Offsets) -> list[Delivery]:
        """The current result, if there is one, and the current trouble. Nothing if the query has gone."""
        query, seq = self._query, 0
        snapshot = None if query.kind == "subscription" else await self._link.fetch(query.id)
        if not self._link.registry.is_current(query):
            return []
        if snapshot:
            header = _header(snapshot)
            seq, self._snapshot_time = header.seq, parse_instant(header.time)
        self._cursor = Cursor(seq, query.epoch, end)
        opening = [Delivery([snapshot] if snapshot else [], self._cursor)]
        if (report := self._link.registry.report(query)) and report.state != "live":
            opening.append(self._restate("status", report.state, report.source, report.message))
        return opening

    def _accept(self, records: list[Record]) -> Iterator[Delivery]:
        for record in records:
            assert self._cursor
            try:
                header = _header(record.value or b"")
            except (ValueError, RecursionError) as error:
                log.warning("skipped record %d of %s: %s", record.offset, record.topic, error)
                continue
            if self._closed or self._is_old(header, self._cursor.seq):
                continue
            if self._parts and not header.continues(_header(self._parts[-1])):
                self._parts = []
            self._parts.append(record.value or b"")
            if header.last:
                self._cursor = Cursor(header.seq, self._query.epoch, {record.partition: record.offset + 1})
                self._closed, self._snapshot_time = header.kind == "closed", None
                parts, self._parts = self._parts, []
                yield Delivery(parts, self._cursor)

    def _is_old(self, header: _Header, seq: int) -> bool:
        """In at-least-once mode `seq` goes back after a recovery, with a snapshot, which is then news."""
        if header.seq > seq or header.kind in ("match", "closed"):
            return False
        if self._link.settings.delivery == "exactly-once":
            return True
        taken = self._snapshot_time
        return taken is not None and (header.kind != "snapshot" or parse_instant(header.time) <= taken)

    def _restate(
        self,
        kind: events.Kind,
        state: events.State | None = None,
        source: str | None = None,
        message: str | None = None,
    ) -> Delivery:
        """Stands for an event that was written before the reader came, and so has `seq` 0."""
        cursor = self._cursor or Cursor(0, self._query.epoch, {})
        event = events.Event(
            version=events.VERSION,
            query=self._query.id,
            seq=0,
            kind=kind,
            time=format_instant(time.time_ns() // 1_000_000),
            vars=list(self._query.variables),
            last=True,
            removed=[],
            added=[],
            state=state,
            source=source,
            message=message,
        )
        return Delivery([msgspec.json.encode(event)], cursor)
