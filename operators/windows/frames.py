"""One window of one group.

Law: the window that closes at `end`, a multiple of the step, holds what lies at `end - range <= place < end`.
An event's place is its time or, in a count window, how many events or triples come before it in time. Moving
to another end costs what enters and leaves, however far away that end is.
"""

import heapq
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from typing import TypeAlias

from sparqlwatch.model.inputs import Window
from sparqlwatch.model.plan import Operand
from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.operators.windows.contents import Contents
from sparqlwatch.operators.windows.messages import Arrival

Moment: TypeAlias = tuple[int, int]
"""A time and the number of an event, from 1 in order of arrival. Windows of time close at number 0."""
_Piece: TypeAlias = tuple[int, Moment, dict[int, list[Row]], str]
"""A place, and the moment, rows and token of what lies there."""


def next_end(place: int, step: int) -> int:
    return (place // step + 1) * step


class Frame:
    """A window over all of a finite stream, and the base of those that slide."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self._contents: dict[int, Contents] = {}
        self._changed: dict[int, Contents] = {}
        self._waiting: list[tuple[Moment, Arrival]] = []
        self._inside: deque[_Piece] = deque()
        self._held: int | None = 0

    @property
    def held(self) -> int:
        """The rows that wait to enter, and one more for each of their events."""
        if self._held is None:
            self._held = len(self._waiting) + self.waiting_rows().total()
        return self._held

    def waiting_rows(self) -> Counter[int]:
        """How many each input has."""
        sizes: Counter[int] = Counter()
        for _, event in self._waiting:
            sizes.update({number: len(rows) for number, rows in event.rows.items() if number in self._contents})
        return sizes

    def events(self) -> set[Moment]:
        return {*(moment for moment, _ in self._waiting), *(piece[1] for piece in self._inside)}

    def size(self) -> int:
        return len(self._waiting) + len(self._inside)

    def add_operands(self, operands: Mapping[int, list[Operand]]) -> dict[str, Rows]:
        """By the number of their input. Gives their present rows."""
        new = {number: Contents(own + self._operands_of(number)) for number, own in operands.items()}
        for _, _, matches, token in self._inside:
            for number in matches.keys() & new.keys():
                new[number].enter(matches[number], token)
        rows: dict[str, Rows] = {}
        for contents in new.values():
            contents.drain(rows)
        self._contents |= new
        self._held = None
        return {operand.id: rows.get(operand.id, []) for own in operands.values() for operand in own}

    def remove_operand(self, number: int, operand: str) -> None:
        contents = self._contents[number]
        contents.operands = [other for other in contents.operands if other.id != operand]
        if not contents.operands:
            del self._contents[number]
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
            return self._inside[0][1]
        return self._waiting[0][0] if self._waiting else None

    def finish(self) -> bool:
        """Close the last window of a finite stream, if no time does that, and say whether there was one."""
        while self._waiting:
            moment, event = self._next()
            self._enter((event.time, moment, event.rows, event.token))
        return True

    def drain(self, changes: dict[str, Rows]) -> None:
        for contents in self._changed.values():
            contents.drain(changes)
        self._changed.clear()

    def _operands_of(self, number: int) -> list[Operand]:
        return self._contents[number].operands if number in self._contents else []

    def _weight(self, event: Arrival) -> int:
        return 1 + sum([len(rows) for index, rows in event.rows.items() if index in self._contents])

    def _next(self) -> tuple[Moment, Arrival]:
        entry = heapq.heappop(self._waiting)
        if self._held is not None:
            self._held -= self._weight(entry[1])
        return entry

    def _enter(self, piece: _Piece) -> None:
        self._inside.append(piece)
        for index, rows in piece[2].items():
            if contents := self._contents.get(index):
                contents.enter(rows, piece[3])
                self._changed[index] = contents

    def _expire(self, start: int) -> None:
        while self._inside and self._inside[0][0] < start:
            for index, rows in self._inside.popleft()[2].items():
                if contents := self._contents.get(index):
                    contents.leave(rows)
                    self._changed[index] = contents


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
    def __init__(self, window: Window) -> None:
        super().__init__(window)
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


def frame_of(window: Window) -> Frame:
    if not window.range:
        return Frame(window)
    return TimeFrame(window) if window.unit == "time" else CountFrame(window)
