"""From the records of the changes topic to whole events, in each query's order and with none twice.

A query's records are out of order when the topic has gained a partition, and repeat after a restart. So a record that
comes early waits for those before it. If they never come, a snapshot takes their place.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from msgspec import Struct

from sparqlwatch.model.events import Kind
from sparqlwatch.model.times import parse_instant
from sparqlwatch.service.kafka.follower import Offsets, Record


class Mark(NamedTuple):
    epoch: str
    seq: int
    time: int
    is_closed: bool = False


class Header(Struct):
    query: str
    seq: int
    kind: Kind
    time: str
    last: bool
    to: list[str] = []
    epoch: str = ""

    def mark(self) -> Mark:
        return Mark(self.epoch, self.seq, parse_instant(self.time), self.kind == "closed")


read_header = msgspec.json.Decoder(Header).decode


class Order:
    def __init__(self, marks: dict[str, Mark]) -> None:
        self.marks, self.moved = marks, set[str]()
        """The second has the queries whose marks have not been stored."""
        self._held: dict[str, dict[tuple[str, int], tuple[Header, Record]]] = {}
        self._held_since: dict[str, float] = {}
        self._closed = {query for query, mark in marks.items() if mark.is_closed}

    def take(self, header: Header, record: Record) -> Iterator[list[bytes]]:
        """The events that are now whole."""
        query, mark, own = header.query, self.marks.get(header.query), header.mark()
        if mark and _is_old(own, mark):
            return
        if mark and own.epoch == mark.epoch and own.seq <= mark.seq:
            # Under at-least-once delivery, a recovery has taken `seq` back.
            self._held.pop(query, None)
            self._move(query, own._replace(seq=own.seq - 1, is_closed=False))
        self._held.setdefault(query, {})[own.epoch, own.seq] = header, record
        self._held_since[query] = self._held_since.get(query, time.monotonic())
        yield from self._release(query, own.epoch)

    def stuck(self, seconds: float) -> list[str]:
        """The queries whose next record has been missing for so long."""
        due = [query for query, since in self._held_since.items() if since + seconds <= time.monotonic()]
        return [query for query in due if not self._is_mid_event(query)]

    def skip_to(self, snapshot: Header) -> Iterator[list[bytes]]:
        self._move(snapshot.query, mark := snapshot.mark())
        held = self._held.get(snapshot.query, {})
        self._held[snapshot.query] = {name: each for name, each in held.items() if not _is_old(each[0].mark(), mark)}
        return self._release(snapshot.query, mark.epoch)

    def skip_gap(self, query: str) -> Iterator[list[bytes]]:
        """Where there is no snapshot, go on with the first record that has come."""
        if held := self._held.get(query):
            first = min((header.mark() for header, _ in held.values()), key=lambda mark: (mark.time, mark.seq))
            if self._next_seq(query, first.epoch) == first.seq:
                del held[first.epoch, first.seq]  # The rest of its event is lost.
            self._move(query, first._replace(seq=first.seq - 1, time=0, is_closed=False))
            yield from self._release(query, first.epoch)

    def resume_at(self, read: Offsets) -> Offsets:
        """Where to read from, so as to find again the records that are held."""
        offsets = dict(read)
        for held in self._held.values():
            for _, record in held.values():
                offsets[record.partition] = min(record.offset, offsets.get(record.partition, record.offset))
        return offsets

    def forget_closed(self) -> None:
        """Their marks are needed only while their records may be read again."""
        for query in [] if self._held else [query for query in self._closed if self.marks[query].is_closed]:
            del self.marks[query]
            self.moved.add(query)
        self._closed &= self.marks.keys() if self._held else set()

    def _next_seq(self, query: str, epoch: str) -> int:
        mark = self.marks.get(query)
        return mark.seq + 1 if mark and mark.epoch == epoch else 1

    def _is_mid_event(self, query: str) -> bool:
        """Whether all that is held is the start of the next event, of which the rest may take long."""
        held = self._held[query]
        epoch = next(iter(held))[0]
        first = self._next_seq(query, epoch)
        return all((epoch, seq) in held for seq in range(first, first + len(held)))

    def _release(self, query: str, epoch: str) -> Iterator[list[bytes]]:
        held, parts = self._held[query], list[tuple[Header, Record]]()
        while found := held.get((epoch, self._next_seq(query, epoch) + len(parts))):
            parts.append(found)
            if found[0].last:
                self._move(query, found[0].mark())
                self._held_since[query] = time.monotonic()
                for header, _ in parts:
                    del held[epoch, header.seq]
                # A recovery may have left an earlier event unfinished.
                yield [record.value or b"" for header, record in parts if header.kind == found[0].kind]
                parts = []
        if not held:
            del self._held[query]
            self._held_since.pop(query, None)

    def _move(self, query: str, mark: Mark) -> None:
        self.marks[query] = mark
        self.moved.add(query)
        if mark.is_closed:
            self._closed.add(query)


def _is_old(own: Mark, mark: Mark) -> bool:
    return own.time <= mark.time and own.seq <= mark.seq if own.epoch == mark.epoch else own.time < mark.time
