"""One window of one group. It knows its events, and the buckets have their rows.

Law: the window that closes at `end`, a multiple of the step, holds what lies at `end - range <= place < end`.
An event's place is its time or, in a count window, how many events or triples come before it in time. Moving
to another end costs what enters and leaves, however far away that end is.
"""

import heapq
from collections import Counter, deque
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from sparqlwatch.model.inputs import Window
from sparqlwatch.operators.join.messages import Move, Piece
from sparqlwatch.operators.windows.messages import Arrival, Slide

Moment: TypeAlias = tuple[int, int]
"""A time and the number of an event, from 1 in order of arrival. Windows of time close at number 0."""


class _Placed(NamedTuple):
    """An event or a part of one. It has a `piece` if it may have any rows, and about so many."""

    place: int
    moment: Moment
    piece: Piece | None
    rows: int


def _placed(place: int, moment: Moment, event: Arrival, start: int, end: int) -> _Placed:
    piece = Piece(event.batch, event.start + start, event.start + end) if event.rows else None
    return _Placed(place, moment, piece, sum(event.rows.values()) * (end - start) // max(event.size, 1))


def next_end(place: int, step: int) -> int:
    return (place // step + 1) * step


class Frame:
    """A window over all of a finite stream, and the base of those that slide."""

    def __init__(self, number: int, window: Window) -> None:
        self.window, self._number = window, number
        self._operands: set[str] = set()
        self._waiting: list[tuple[Moment, Arrival]] = []
        self._inside: deque[_Placed] = deque()
        self._held: int | None = 0
        self._entering: list[Piece] = []
        self._leaving = self._moved_rows = 0

    @property
    def held(self) -> int:
        """The rows that wait to enter, and one more for each of their events."""
        if self._held is None:
            self._held = len(self._waiting) + self.waiting_rows().total()
        return self._held

    def waiting_rows(self) -> Counter[str]:
        """How many each operand has."""
        sizes: Counter[str] = Counter()
        for _, event in self._waiting:
            sizes.update({operand: rows for operand, rows in event.rows.items() if operand in self._operands})
        return sizes

    def events(self) -> set[Moment]:
        return {*(moment for moment, _ in self._waiting), *(placed.moment for placed in self._inside)}

    def size(self) -> int:
        return len(self._waiting) + len(self._inside)

    def add_operand(self, operand: str) -> None:
        self._operands.add(operand)
        self._held = None

    def remove_operand(self, operand: str) -> None:
        self._operands.remove(operand)
        self._held = None

    def add(self, moment: Moment, event: Arrival) -> None:
        heapq.heappush(self._waiting, (moment, event))
        if self._held is not None:
            self._held += self._weight(event)

    def due(self) -> Moment | None:
        """When something next enters or leaves."""
        return None

    def occupied(self) -> bool:
        return bool(self._inside)

    def oldest(self) -> Moment | None:
        """No event before this one is needed any more."""
        if self._inside:
            return self._inside[0].moment
        return self._waiting[0][0] if self._waiting else None

    def finish(self) -> bool:
        """Close the last window of a finite stream, if no time does that, and say whether there was one."""
        while self._waiting:
            moment, event = self._next()
            self._enter(_placed(event.time, moment, event, 0, event.size))
        return True

    def drain(self, slide: Slide) -> None:
        """Add to the slide what has entered and left since the last."""
        if self._entering or self._leaving:
            slide.moves.append(Move(self._number, self._entering, self._leaving))
            slide.rows += self._moved_rows
            self._entering, self._leaving, self._moved_rows = [], 0, 0

    def _weight(self, event: Arrival) -> int:
        return 1 + sum([rows for operand, rows in event.rows.items() if operand in self._operands])

    def _next(self) -> tuple[Moment, Arrival]:
        entry = heapq.heappop(self._waiting)
        if self._held is not None:
            self._held -= self._weight(entry[1])
        return entry

    def _enter(self, placed: _Placed) -> None:
        self._inside.append(placed)
        if placed.piece:
            self._entering.append(placed.piece)
            self._moved_rows += placed.rows

    def _expire(self, start: int) -> None:
        while self._inside and self._inside[0].place < start:
            placed = self._inside.popleft()
            self._leaving += bool(placed.piece)
            self._moved_rows += placed.rows


class TimeFrame(Frame):
    def due(self) -> Moment | None:
        places = [self._waiting[0][0][0]] if self._waiting else []
        if self._inside:
            places.append(self._inside[0].place + self.window.range)
        return (next_end(min(places), self.window.step), 0) if places else None

    def move(self, time: int) -> None:
        """Become the last window that closes by this time."""
        end = time - time % self.window.step
        start = end - self.window.range
        while self._waiting and self._waiting[0][0][0] < end:
            moment, event = self._next()
            if event.time >= start:
                self._enter(_placed(event.time, moment, event, 0, event.size))
        self._expire(start)

    def finish(self) -> bool:
        return False


class CountFrame(Frame):
    def __init__(self, number: int, window: Window) -> None:
        super().__init__(number, window)
        self.count = 0
        """The events or triples that have their place."""
        self._placed: deque[_Placed] = deque()

    def due(self) -> Moment | None:
        return self._waiting[0][0] if self._waiting else None

    def oldest(self) -> Moment | None:
        return self._placed[0].moment if self._placed and not self._inside else super().oldest()

    def take(self, slides: dict[int, Slide], time: int) -> None:
        """Place the next event. Each window that this closes joins a slide, by how many of its triples came first."""
        first = self.count
        size = self._place().size
        for end in range(next_end(first, self.window.step), self.count + 1, self.window.step):
            self._close(end)
            self.drain(slides.setdefault(end - first if self.window.unit == "triples" else size, Slide(time, [])))

    def restore(self, moment: Moment, count: int) -> None:
        """Return to having placed `count` by that moment. Places are counted back, as old events are gone."""
        self.count = count - sum(self._length(event) for at, event in self._waiting if at <= moment)
        while self._waiting and self._waiting[0][0] <= moment:
            self._place()
        self._close(count - count % self.window.step)

    def finish(self) -> bool:
        if not self.count % self.window.step:
            return False
        self._close(next_end(self.count, self.window.step))
        return True

    def _length(self, event: Arrival) -> int:
        return event.size if self.window.unit == "triples" else 1

    def _place(self) -> Arrival:
        moment, event = self._next()
        cuts, step = {0, event.size}, self.window.step
        for edge in (0, -self.window.range) if self.window.unit == "triples" else ():
            cuts.update(range((edge - self.count) % step, event.size, step))
        spans = pairwise(sorted(cuts)) if event.size else [(0, 0)]
        self._placed.extend(_placed(self.count + start, moment, event, start, end) for start, end in spans)
        self.count += self._length(event)
        return event

    def _close(self, end: int) -> None:
        start = end - self.window.range
        while self._placed and self._placed[0].place < end:
            if (placed := self._placed.popleft()).place >= start:
                self._enter(placed)
        self._expire(start)


def frame_of(number: int, window: Window) -> Frame:
    kind = Frame if not window.range else TimeFrame if window.unit == "time" else CountFrame
    return kind(number, window)
