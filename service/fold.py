"""The reader's side: fold one query's events into its present result."""

from collections import Counter
from typing import TypeAlias

from msgspec.structs import replace

from sparqlwatch.model.events import Binding, Entry, Event, State

_Key: TypeAlias = frozenset[tuple[str, object]]


class OutOfStep(Exception):
    """An event does not follow from those before it. Start again from a snapshot, with a new `Result`."""


class Result:
    """What a query returns now, after the events given to `apply`.

    Changes before the first snapshot are passed over, and so are those that were applied already. `seq` may go
    back in two ways: to a snapshot, after a recovery with at-least-once delivery, and to 1, when the query is
    registered again. It may skip to a snapshot, after Kafka has lost events. The events of ISTREAM and DSTREAM
    queries hold one side of a change, and cannot be folded.
    """

    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self.vars: list[str] = []
        self.seq = 0
        """That of the last event, or 0."""
        self.ready = False
        """Whether a whole snapshot has arrived."""
        self.state: State = "live"
        self.closed = False
        self._parts: list[Event] = []
        self._entries: dict[_Key, Entry] = {}
        self._sequence: list[_Key] = []

    @property
    def rows(self) -> list[Binding]:
        """Every copy of every row, in order if the query has one."""
        if self._sequence:
            return [self._entries[key].row for key in self._sequence]
        return [entry.row for entry in self._entries.values() for _ in range(entry.count)]

    @property
    def entries(self) -> list[Entry]:
        """Each distinct row with its count, provenance and positions, in the order of its first copy."""
        if not self._sequence:
            return list(self._entries.values())
        positions: dict[_Key, list[int]] = {}
        for position, key in enumerate(self._sequence):
            positions.setdefault(key, []).append(position)
        return [replace(self._entries[key], positions=places) for key, places in positions.items()]

    def apply(self, event: Event) -> bool:
        """Gives whether the event completed a snapshot or a change. After `OutOfStep` the rows are as before."""
        if event.seq == 1:
            self._reset()
        elif self.seq and event.seq <= self.seq:
            if event.kind != "snapshot":
                return False
            self._parts = []
        elif self.seq and event.seq > self.seq + 1 and (event.kind != "snapshot" or self._parts):
            raise OutOfStep(f"query {event.query}: event {event.seq} came after event {self.seq}")
        folds = event.kind == "snapshot" or (event.kind == "change" and self.ready)
        if folds and self._parts and self._parts[0].kind != event.kind:
            self._parts = []
        if folds and event.last:
            self._fold([*self._parts, event])
            self._parts = []
        elif folds:
            self._parts.append(event)
        self.seq = event.seq
        self.vars = event.vars or self.vars
        self.state = event.state or self.state
        self.closed = event.kind == "closed"
        return folds and event.last

    def _fold(self, parts: list[Event]) -> None:
        removed = [(_key(entry.row), entry) for part in parts for entry in part.removed]
        added = [(_key(entry.row), entry) for part in parts for entry in part.added]
        entries, sequence = ({}, []) if parts[-1].kind == "snapshot" else (self._entries, self._sequence)
        leaving = {position: key for key, entry in removed for position in entry.positions or ()}
        arriving = {position: key for key, entry in added for position in entry.positions or ()}
        lost: Counter[_Key] = Counter()
        for key, entry in removed:
            lost[key] += entry.count
        if any(key not in entries or entries[key].count < count for key, count in lost.items()) or any(
            sequence[position : position + 1] != [key] for position, key in leaving.items()
        ):
            raise OutOfStep(f"query {parts[-1].query}: event {parts[-1].seq} removes a row that is not there")
        if max(arriving, default=-1) >= len(sequence) - len(leaving) + len(arriving):
            raise OutOfStep(f"query {parts[-1].query}: event {parts[-1].seq} adds a row past the end")

        for key, count in lost.items():
            if rest := entries[key].count - count:
                entries[key] = replace(entries[key], count=rest)
            else:
                del entries[key]
        for key, entry in added:
            held = entries[key].count if key in entries else 0
            entries[key] = replace(entry, count=held + entry.count, positions=None)
        self._entries, self._sequence, self.ready = entries, _splice(sequence, leaving, arriving), True


def _key(row: Binding) -> _Key:
    return frozenset(
        [
            (name, _key(term["value"]) if term["type"] == "triple" else frozenset(term.items()))
            for name, term in row.items()
        ]
    )


def _splice(sequence: list[_Key], leaving: dict[int, _Key], arriving: dict[int, _Key]) -> list[_Key]:
    kept: list[_Key] = []
    start = 0
    for position in [*sorted(leaving), len(sequence)]:
        kept += sequence[start:position]
        start = position + 1
    result: list[_Key] = []
    start = 0
    for placed, position in enumerate(sorted(arriving)):
        result += kept[start : position - placed]
        result.append(arriving[position])
        start = position - placed
    return result + kept[start:]
