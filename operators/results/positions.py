"""The order of a view: taking out the removed positions, then putting in the added ones, gives the new sequence.

The cost follows the copies that move, and any run of repeated rows that they move along.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

from sortedcontainers import SortedList

from sparqlwatch.model.plan import Output
from sparqlwatch.model.rows import Row, ZSet, consolidate
from sparqlwatch.operators.circuit.ordering import Ranked, ranker
from sparqlwatch.operators.results.render import Line

Lines: TypeAlias = list[Line]
_LineOf: TypeAlias = Callable[[Row], Line]


class _Move(NamedTuple):
    """A copy that leaves or arrives at `position`, with `gap` unmoved copies before it."""

    position: int
    gap: int
    row: Row


class Order:
    """Every copy of the result, in order."""

    def __init__(self, output: Output) -> None:
        self._rank = ranker(output.order, output.width)
        self._copies = SortedList()
        self._places: dict[Row, dict[Ranked, int]] = {}
        """Where each visible row's copies are. Kept only by `apply_whole`."""

    def snapshot(self, line_of: _LineOf | None) -> Lines:
        return _lines((_Move(position, 0, item[-1]) for position, item in enumerate(self._copies)), line_of)

    def apply(self, change: ZSet) -> tuple[Lines, Lines]:
        ranked = self._ranked(change)
        leaving = [item for item, weight in ranked.items() for _ in range(-weight)]
        arriving = [item for item, weight in ranked.items() for _ in range(weight)]
        removed, added, same = self._move(leaving, arriving)
        if same:
            return [], []
        idle = set(removed).intersection(added)
        return _lines(m for m in removed if m not in idle), _lines(m for m in added if m not in idle)

    def apply_whole(self, change: ZSet, old: Lines, new: Lines, line_of: _LineOf) -> tuple[Lines, Lines]:
        """Like `apply`, but all copies of a row move together. `old` and `new` are the lines that were replaced."""
        replaced = {line.row for line in old + new}
        ranked = self._ranked(change)
        rows = replaced.union(item[-1] for item in ranked)
        leaving = self._copies_of(rows)
        for item, weight in ranked.items():
            places = self._places.setdefault(item[-1], {})
            if count := places.pop(item, 0) + weight:
                places[item] = count
            if not places:
                del self._places[item[-1]]
        removed, added, same = self._move(leaving, self._copies_of(rows))
        told = replaced if same else replaced.union(move.row for move in set(removed).symmetric_difference(added))
        former = {line.row: line for line in old}
        return (
            _lines((move for move in removed if move.row in told), lambda row: former.get(row) or line_of(row)),
            _lines((move for move in added if move.row in told), line_of),
        )

    def _ranked(self, change: ZSet) -> dict[Ranked, int]:
        return consolidate([(self._rank(row), weight) for row, weight in change.items()])

    def _copies_of(self, rows: set[Row]) -> list[Ranked]:
        return [item for row in rows for item, count in self._places.get(row, {}).items() for _ in range(count)]

    def _move(self, leaving: list[Ranked], arriving: list[Ranked]) -> tuple[list[_Move], list[_Move], bool]:
        """Also gives whether the sequence of visible rows is still the same."""
        copies = self._copies
        for item in leaving:
            copies.remove(item)
        removed, added = self._locate(leaving), self._locate(arriving)
        same = len(removed) == len(added) and self._same_sequence(removed, added)
        copies.update(arriving)
        return removed, added, same

    def _locate(self, items: list[Ranked]) -> list[_Move]:
        items.sort()
        gaps = map(self._copies.bisect_left, items)
        return [_Move(gap + index, gap, item[-1]) for index, (gap, item) in enumerate(zip(gaps, items, strict=True))]

    def _same_sequence(self, removed: list[_Move], added: list[_Move]) -> bool:
        """Compare the unmoved copies with either list filled in, skipping the stretches that did not shift."""
        position = gone = come = 0
        while gone < len(removed) or come < len(added):
            if gone == come:
                position = min(removed[gone].position, added[come].position)
            old, gone = self._row_at(position, removed, gone)
            new, come = self._row_at(position, added, come)
            if old != new:
                return False
            position += 1
        return True

    def _row_at(self, position: int, moves: list[_Move], passed: int) -> tuple[Row, int]:
        if passed < len(moves) and moves[passed].position == position:
            return moves[passed].row, passed + 1
        return self._copies[position - passed][-1], passed


def _lines(moves: Iterable[_Move], line_of: _LineOf | None = None) -> Lines:
    """One line for each distinct row, in the order of its first position."""
    positions: dict[Row, list[int]] = {}
    for move in moves:
        positions.setdefault(move.row, []).append(move.position)
    if line_of is None:
        return [Line(row, len(places), places) for row, places in positions.items()]
    return [line_of(row)._replace(positions=places) for row, places in positions.items()]
