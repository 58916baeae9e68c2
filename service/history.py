"""A query's result as it was, from its present result and the events that Kafka still has.

Law: a change with its two sides swapped undoes it. So history does not depend on the first snapshot, which retention
soon deletes. A snapshot cannot be undone, and what lies before one is known only from an earlier one.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from sparqlwatch.model.events import Event
from sparqlwatch.model.times import format_instant, parse_instant
from sparqlwatch.service.fold import Result

_PARTS_APART_MS = 60_000
"""The parts of one event are written within this time."""


class Messages(Protocol):
    """Newest first. After the last, none from `kept_since` on was left out."""

    kept_since: int

    def __iter__(self) -> Iterator[Event]: ...


class Rewound(NamedTuple):
    """`events` are oldest first, and `start` is the result before them, unless that is not known or there was none."""

    start: Event | None
    events: list[Event]


def time_of(event: Event) -> int:
    return parse_instant(event.time)


class Past:
    """Of the registration whose result, if it has one, is `present`. Each method goes on where the last stopped."""

    def __init__(self, present: Event | None, messages: Messages) -> None:
        self._present, self._messages = present, messages
        self._events = self._walk()
        self._known_since: int | None = None
        self._oldest_snapshot: int | None = None
        self.has_beginning = False
        """Whether the registration's first event has been seen."""

    def earliest(self) -> int:
        """The first time at which the result is known or, if there is no result, from which all events are."""
        for _ in self._events:
            pass
        assert self._known_since is not None
        return self._oldest_snapshot if self._present and self._oldest_snapshot is not None else self._known_since

    def rewind(self, undoes: Callable[[Event], bool], at: int | None = None) -> Rewound:
        """Go back over events for as long as `undoes` says so. `at` is the time that is asked for, if one is."""
        later, before = list[Event](), None
        for event in self._events:
            if not undoes(event):
                before = event
                break
            later.append(event)
        events, present = later[::-1], self._present
        if present is None or (before is None and at is not None and at < self.earliest()):
            return Rewound(None, events)
        if not any(event.kind == "snapshot" for event in later):
            steps = [present, *(replace(event, removed=event.added, added=event.removed) for event in later)]
        elif not (steps := self._from_a_snapshot(before)):
            return Rewound(None, events)
        time = before.time if before else format_instant(self.earliest())
        seq, window_end = (before.seq, before.window_end) if before else (0, None)
        return Rewound(
            replace(present, seq=seq, time=time, window_end=window_end, added=_folded(steps).entries), events
        )

    def _from_a_snapshot(self, last: Event | None) -> list[Event]:
        steps = []
        for event in chain([last], self._events) if last else ():
            steps.append(event)
            if event.kind == "snapshot":
                return steps[::-1]
        return []

    def _walk(self) -> Iterator[Event]:
        """Whole events, back to the first of the registration, or to the first that is missing."""
        present, parts = self._present, list[Event]()
        expected, edge = (present.seq, time_of(present)) if present else (None, None)
        for message in self._messages:
            if (
                present
                and expected == present.seq
                and not parts
                and (message.seq > present.seq or time_of(message) > time_of(present))
            ):
                continue
            # A recovery or a loss moves `seq` at a snapshot.
            follows = message.kind != "closed" and (not expected or message.seq == expected)
            if parts and (message.last or not follows):
                if not follows and parts[-1].kind != "snapshot":
                    self._known_since = time_of(parts[0])
                    return
                follows = message.kind != "closed" and message.last
                yield self._whole(parts)
                edge, parts = time_of(parts[0]), []
            if not follows:
                self.has_beginning = message.kind == "closed" and edge is None
                self._known_since = time_of(message) if edge is None else edge
                return
            parts.append(message)
            expected = message.seq - 1
            if message.seq == 1:
                self.has_beginning, self._known_since = True, time_of(message)
                yield self._whole(parts)
                return
        self._known_since = self._messages.kept_since
        if parts and time_of(parts[-1]) - self._known_since < _PARTS_APART_MS:
            self._known_since = max(time_of(parts[0]), self._known_since)  # Its first parts may be gone.
        elif parts:
            yield self._whole(parts)

    def _whole(self, parts: list[Event]) -> Event:
        """They are last first."""
        removed, added = (
            [entry for part in reversed(parts) for entry in getattr(part, side)] for side in ("removed", "added")
        )
        quads = [quad for part in reversed(parts) for quad in part.quads or ()] or parts[0].quads
        if parts[0].kind == "snapshot":
            self._oldest_snapshot = time_of(parts[0])
        return replace(parts[0], removed=removed, added=added, quads=quads)


def _folded(steps: Iterable[Event]) -> Result:
    result = Result()
    for seq, event in enumerate(steps, 1):
        result.apply(replace(event, seq=seq))
    return result
