"""One window of one query.

Law: the window that closes at `end`, a multiple of the step, holds what lies at `end - range <= place < end`.
An event's place is its time or, in a count window, how many events or triples come before it in time. Moving
to another end costs what enters and leaves, however far away that end is.
"""

import heapq
from collections import deque
from collections.abc import Iterator
from typing import TypeAlias

from sparqlwatch.model.inputs import Window
from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.operators.windows.contents import Contents
from sparqlwatch.operators.windows.messages import Arrival, Layout

Moment: TypeAlias = tuple[int, int]
"""A time and the number of an event, from 1 in order of arrival. Windows of time close at number 0."""
_Piece: TypeAlias = tuple[int, Moment, dict[int, list[Row]], str]
"""A place, and the moment, rows and token of what lies there."""


def next_end(place: int, step: int) -> int:
    return (place // step + 1) * step


class Frame:
    """A window over all of a finite stream, and the base of those that slide."""

    def __init__(self, layout: Layout, number: int) -> None:
        self.window: Window = layout.windows[number]
        self._contents = {
            index: Contents([operand for operand in layout.operands if operand.input == source.id])
            for index, source in enumerate(layout.inputs)
            if source.window == number
        }
        self._waiting: list[tuple[Moment, Arrival]] = []
        self._inside: deque[_Piece] = deque()
        self.held = 0
        """The rows that wait to enter, and one more for each of their events."""

    def add(self, moment: Moment, event: Arrival) -> None:
        heapq.heappush(self._waiting, (moment, event))
        self.held += self._weight(event)

    def due(self) -> Moment | None:
        """When something next enters or leaves."""
        return None

    def occupied(self) -> bool:
        return bool(self._inside)

    def oldest(self) -> Moment | None:
        """No event before this one is needed any more."""
        if self._inside:
            return self._inside[0][1]
        return self._waiting[0][0] if self._waiting else None

    def finish(self) -> bool:
        """Close the last window of a finite stream, if no time does that, and say whether there was one."""
        while self._waiting:
            moment, event = self._next()
            self._enter((event.time, moment, event.rows, event.token))
        return True

    def drain(self, changes: dict[str, Rows]) -> None:
        for contents in self._contents.values():
            contents.drain(changes)

    def _weight(self, event: Arrival) -> int:
        return 1 + sum([len(rows) for index, rows in event.rows.items() if index in self._contents])

    def _next(self) -> tuple[Moment, Arrival]:
        entry = heapq.heappop(self._waiting)
        self.held -= self._weight(entry[1])
        return entry

    def _enter(self, piece: _Piece) -> None:
        self._inside.append(piece)
        for index, rows in piece[2].items():
            if index in self._contents:
                self._contents[index].enter(rows, piece[3])

    def _expire(self, start: int) -> None:
        while self._inside and self._inside[0][0] < start:
            for index, rows in self._inside.popleft()[2].items():
                if index in self._contents:
                    self._contents[index].leave(rows)


class TimeFrame(Frame):
    def due(self) -> Moment | None:
        places = [self._waiting[0][0][0]] if self._waiting else []
        if self._inside:
            places.append(self._inside[0][0] + self.window.range)
        return (next_end(min(places), self.window.step), 0) if places else None

    def move(self, time: int) -> None:
        """Become the last window that closes by this time."""
        end = time - time % self.window.step
        start = end - self.window.range
        while self._waiting and self._waiting[0][0][0] < end:
            moment, event = self._next()
            if event.time >= start:
                self._enter((event.time, moment, event.rows, event.token))
        self._expire(start)

    def finish(self) -> bool:
        return False


class CountFrame(Frame):
    def __init__(self, layout: Layout, number: int) -> None:
        super().__init__(layout, number)
        self.count = 0
        """The events or triples that have their place."""
        self._placed: deque[_Piece] = deque()

    def due(self) -> Moment | None:
        return self._waiting[0][0] if self._waiting else None

    def oldest(self) -> Moment | None:
        return self._placed[0][1] if self._placed and not self._inside else super().oldest()

    def take(self) -> Iterator[tuple[int, dict[str, Rows]]]:
        """Place the next event. Give each window that this closes: after which of its triples, and the change."""
        first = self.count
        size = self._place().size
        for end in range(next_end(first, self.window.step), self.count + 1, self.window.step):
            self._close(end)
            changes: dict[str, Rows] = {}
            self.drain(changes)
            yield (end - first if self.window.unit == "triples" else size), changes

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
        pieces = {0: event.rows}
        if self.window.unit == "triples" and event.places is not None:
            # The last triple is a piece even with no rows, so the event is kept while any of it is inside.
            pieces = {event.size - 1: {}}
            for index, places in event.places.items():
                for place, row in zip(places, event.rows[index], strict=True):
                    pieces.setdefault(place, {})[index] = [row]
        self._placed.extend((self.count + place, moment, pieces[place], event.token) for place in sorted(pieces))
        self.count += self._length(event)
        return event

    def _close(self, end: int) -> None:
        start = end - self.window.range
        while self._placed and self._placed[0][0] < end:
            if (piece := self._placed.popleft())[0] >= start:
                self._enter(piece)
        self._expire(start)


def frame_of(layout: Layout, number: int) -> Frame:
    window = layout.windows[number]
    if not window.range:
        return Frame(layout, number)
    return TimeFrame(layout, number) if window.unit == "time" else CountFrame(layout, number)
