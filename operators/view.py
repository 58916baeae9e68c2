"""Changes of a plan's output node as the lines that readers see.

Folding the lines gives the visible columns of the node, in order. A step that leaves that sequence and its
polynomials as they were gives no lines. With provenance a row is always replaced whole: it is removed with its
old count and polynomial, and added with the new ones.
"""

from collections.abc import Iterable
from itertools import starmap
from typing import NamedTuple, TypeAlias

from sortedcontainers import SortedList

from sparqlwatch.model.plan import Output
from sparqlwatch.model.provenance import Sum, product_json
from sparqlwatch.model.rows import Row, ZSet, consolidate
from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.circuit.columns import picker
from sparqlwatch.operators.circuit.ordering import Ranked, ranker
from sparqlwatch.operators.render import Line

Lines: TypeAlias = list[Line]


class View:
    """Give `apply` every change of `output.node`, starting with its first contents."""

    __slots__ = ("_order", "_polynomials", "_width")

    def __init__(self, output: Output, limits: Limits) -> None:
        self._width = output.width
        self._polynomials = None if output.provenance is None else _Polynomials(output, limits.monomials)
        self._order = _Order(output) if output.order else None

    def prime(self, contents: ZSet) -> None:
        """`apply`, where the lines are not wanted."""
        if self._polynomials is not None or self._order is not None:
            self.apply(contents)

    def apply(self, change: ZSet) -> tuple[Lines, Lines]:
        """The removed lines and the added ones."""
        if self._polynomials is not None:
            removed, added = self._polynomials.apply(change)
            if self._order is not None:
                return self._order.apply_whole(change, removed, added, self._polynomials.lines)
            return removed, added
        if self._order is not None:
            return self._order.apply(change)
        rows = self._visible(change).items()
        return (
            [Line(row, -weight) for row, weight in rows if weight < 0],
            [Line(row, weight) for row, weight in rows if weight > 0],
        )

    def snapshot(self, contents: ZSet) -> Lines:
        """The whole result. `contents` are the node's present rows, of which a plain view keeps no copy."""
        lines = None if self._polynomials is None else self._polynomials.lines
        if self._order is not None:
            return self._order.snapshot(lines)
        return list(starmap(Line, self._visible(contents).items()) if lines is None else lines.values())

    def _visible(self, rows: ZSet) -> ZSet:
        width = self._width
        if len(next(iter(rows), ())) <= width:
            return rows
        return consolidate([(row[:width], weight) for row, weight in rows.items()])


class _Polynomials:
    """The present line of each visible row. Most rows have one derivation, and need no `Sum`."""

    def __init__(self, output: Output, cap: int) -> None:
        self._width = output.width
        self._factors = picker(output.provenance or ())
        self._cap = cap
        self._derivations: dict[Row, Row | Sum] = {}
        self.lines: dict[Row, Line] = {}

    def apply(self, change: ZSet) -> tuple[Lines, Lines]:
        width, factors_of, derivations, lines = self._width, self._factors, self._derivations, self.lines
        before: dict[Row, Line | None] = {}
        counts: ZSet = {}
        # Removals come first, so that a row whose one derivation is replaced still needs no sum.
        for row, weight in sorted(change.items(), key=_weight):
            visible, factors = row[:width], factors_of(row)
            if (count := counts.get(visible)) is None:
                line = before[visible] = lines.get(visible)
                count = 0 if line is None else line.weight
            counts[visible] = count + weight
            if not count:
                derivations[visible] = factors
            elif not count + weight:
                del derivations[visible]
            elif isinstance(held := derivations[visible], Sum):
                held.add(factors, weight)
            elif held != factors:
                total = derivations[visible] = Sum(self._cap)
                total.add(held, count)
                total.add(factors, weight)

        removed: Lines = []
        added: Lines = []
        for (visible, count), old in zip(counts.items(), before.values(), strict=True):
            if count:
                held = derivations[visible]
                text, truncated = held.json() if isinstance(held, Sum) else product_json(held, count, self._cap)
                new = Line(visible, count, None, text, truncated)
                if new == old:
                    continue
                lines[visible] = new
                added.append(new)
            else:
                del lines[visible]
            if old is not None:
                removed.append(old)
        return removed, added


def _weight(item: tuple[Row, int]) -> int:
    return item[1]


class _Move(NamedTuple):
    """A copy that leaves or arrives at `position`, with `gap` unmoved copies before it."""

    position: int
    gap: int
    row: Row


class _Order:
    """Every copy of the result, in order."""

    def __init__(self, output: Output) -> None:
        self._rank = ranker(output.order, output.width)
        self._copies = SortedList()
        self._places: dict[Row, dict[Ranked, int]] = {}
        """Where each visible row's copies are. Kept only by `apply_whole`."""

    def snapshot(self, lines: dict[Row, Line] | None) -> Lines:
        return _lines((_Move(position, 0, item[-1]) for position, item in enumerate(self._copies)), lines)

    def apply(self, change: ZSet) -> tuple[Lines, Lines]:
        ranked = self._ranked(change)
        leaving = [item for item, weight in ranked.items() for _ in range(-weight)]
        arriving = [item for item, weight in ranked.items() for _ in range(weight)]
        removed, added, same = self._move(leaving, arriving)
        if same:
            return [], []
        idle = set(removed).intersection(added)
        return _lines(m for m in removed if m not in idle), _lines(m for m in added if m not in idle)

    def apply_whole(self, change: ZSet, old: Lines, new: Lines, lines: dict[Row, Line]) -> tuple[Lines, Lines]:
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
        former = {row: lines[row] for row in told - replaced} | {line.row: line for line in old}
        return _lines((m for m in removed if m.row in told), former), _lines((m for m in added if m.row in told), lines)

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


def _lines(moves: Iterable[_Move], annotated: dict[Row, Line] | None = None) -> Lines:
    """One line for each distinct row, in the order of its first position."""
    positions: dict[Row, list[int]] = {}
    for move in moves:
        positions.setdefault(move.row, []).append(move.position)
    if annotated is None:
        return [Line(row, len(places), places) for row, places in positions.items()]
    return [annotated[row]._replace(positions=places) for row, places in positions.items()]
