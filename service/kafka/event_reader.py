"""One query's events for a reader who joins late, comes back, or falls behind.

Invariant: folding what a reader is given leads to the query's result, with nothing missed and nothing twice.
The reader first takes an inbox and notes where the topic ends. The job is then asked for a snapshot, which
reflects at least everything before that point. Of the events after it, those with a greater `seq` follow.

When the topic gains partitions, a query's events move to another, and may be read out of order. So an event that
comes early waits for those before it. If they do not come, the reader gets a new snapshot.
"""

import asyncio
import logging
import re
import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing
from typing import NamedTuple

import msgspec
from kafka.partitioner import murmur2
from msgspec import Struct

from sparqlwatch.model import events
from sparqlwatch.model.times import format_instant, parse_instant
from sparqlwatch.service.kafka.dispatcher import OLDEST, Behind, Dispatcher, Inbox
from sparqlwatch.service.kafka.follower import Offsets, Record
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.kafka.registry import Registered

log = logging.getLogger(__name__)

_REPLAY_RECORDS = 500_000
"""For a reader who is further back than this, a snapshot is cheaper."""
_CURSOR = re.compile(r"(\d{1,18}):([\w-]+):(\d{1,9}@\d{1,18}(?:,\d{1,9}@\d{1,18})*)(?::(\d{1,9}))?", re.ASCII)
_GAP_SECONDS = 2.0


class Cursor(NamedTuple):
    """A reader has this registration's events up to `seq`. Later ones are at or after `offsets`.

    The offsets hold only for the same number of `KafkaFacts.losses`.
    """

    seq: int
    epoch: str
    offsets: Offsets
    losses: int = 0

    def __str__(self) -> str:
        offsets = ",".join(f"{number}@{offset}" for number, offset in self.offsets.items())
        return f"{self.seq}:{self.epoch}:{offsets}" + (f":{self.losses}" if self.losses else "")

    @staticmethod
    def parse(text: str | None) -> "Cursor | None":
        if not (found := _CURSOR.fullmatch(text or "")):
            return None
        pairs = (pair.split("@") for pair in found[3].split(","))
        return Cursor(
            int(found[1]), found[2], {int(number): int(offset) for number, offset in pairs}, int(found[4] or 0)
        )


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
        self._parts: list[tuple[_Header, bytes]] = []
        self._early: dict[int, tuple[_Header, Record]] = {}
        self._gap_deadline = 0.0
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
            self._parts, self._early = [], {}
            yield []
            if start := self._resume_at(end):
                try:
                    async with aclosing(self._dispatcher.replay(query.id, start, end)) as batches:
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
                yield await self._next(inbox, end)

    async def _next(self, inbox: Inbox, end: Offsets) -> list[Delivery]:
        try:
            async with asyncio.timeout_at(self._gap_deadline if self._early else None):
                records = await inbox.take()
        except TimeoutError:
            if self._query.kind != "subscription":
                raise Behind from None
            # No snapshot can make up for matches. The reader sees the gap in `seq`.
            self._parts = []
            return list(self._in_order(min(self._early)))
        return list(self._accept([record for record in records if record.offset >= end.get(record.partition, 0)]))

    def _resume_at(self, end: Offsets) -> Offsets | None:
        """Where the events after the cursor start, or None if a snapshot is to take their place."""
        link, cursor, subscription = self._link, self._cursor, self._query.kind == "subscription"
        if cursor and cursor.losses != link.losses:
            cursor = self._cursor = Cursor(0, cursor.epoch, link.loss_offsets, link.losses) if subscription else None
        if cursor is None:
            return None
        # Where Kafka's producers put the query's events now.
        start = {(murmur2(self._query.id.encode()) & 0x7FFFFFFF) % len(end): OLDEST} | cursor.offsets
        distances = [end.get(partition, -2) - offset for partition, offset in start.items()]
        cheap = subscription or (link.settings.delivery == "exactly-once" and sum(distances) <= _REPLAY_RECORDS)
        return start if cheap and min(distances) >= 0 else None

    async def _open(self, end: Offsets) -> list[Delivery]:
        """The current result, if there is one, and the current trouble. Nothing if the query has gone."""
        query, seq = self._query, 0
        snapshot = None if query.kind == "subscription" else await self._link.fetch(query.id)
        if not self._link.registry.is_current(query):
            return []
        if snapshot:
            header = _header(snapshot)
            seq, self._snapshot_time = header.seq, parse_instant(header.time)
        self._cursor = Cursor(seq, query.epoch, end, self._link.losses)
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
            if not self._early:
                self._gap_deadline = asyncio.get_running_loop().time() + _GAP_SECONDS
            self._early[header.seq] = header, record
            if not (last := self._last_seq()) or header.seq <= last + 1:
                yield from self._in_order(header.seq)

    def _last_seq(self) -> int:
        assert self._cursor
        return self._parts[-1][0].seq if self._parts else self._cursor.seq

    def _in_order(self, seq: int) -> Iterator[Delivery]:
        """Take the record with this `seq`, and those that were waiting for it."""
        while not self._closed and (found := self._early.pop(seq, None)):
            header, record = found
            if self._parts and not header.continues(self._parts[-1][0]):
                self._parts = []
            self._parts.append((header, record.value or b""))
            if header.last:
                offsets = {record.partition: record.offset + 1}
                self._cursor = Cursor(seq, self._query.epoch, offsets, self._link.losses)
                self._closed, self._snapshot_time = header.kind == "closed", None
                parts, self._parts = self._parts, []
                yield Delivery([part for _, part in parts], self._cursor)
            seq += 1

    def _is_old(self, header: _Header, seq: int) -> bool:
        """In at-least-once mode `seq` goes back after a recovery, with a snapshot, which is then news."""
        if header.seq > seq or header.kind == "closed":
            return False
        if self._link.settings.delivery == "exactly-once":
            return True
        taken = self._snapshot_time
        if taken is None or header.kind == "match":
            return False
        return header.kind != "snapshot" or parse_instant(header.time) <= taken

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
