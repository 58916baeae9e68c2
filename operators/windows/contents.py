"""The set of rows that one pattern has in one window.

Law: a row is present once while any event in the window gives it, with the token of the newest such event.
Events enter and leave in the order of their times, so the newest one is the last to leave, and a count and
one token are all that a row needs.

Most rows occur once. An event that has only such rows enters and leaves with no loop in Python.
"""

from collections import Counter
from itertools import repeat

from sparqlwatch.model.plan import Operand
from sparqlwatch.model.rows import Row, Rows, consolidate


class Contents:
    def __init__(self, operands: list[Operand]) -> None:
        self.operands = operands
        self._traced = any(operand.provenance for operand in operands)
        self._present: dict[Row, Row] = {}
        """Each row as the operands have it: with its token, if any of them wants one."""
        self._repeats: Counter[Row] = Counter()
        self._change: Rows = []
        self._replaced = False

    def enter(self, rows: list[Row], token: str) -> None:
        present, column = self._present, (token,)
        shown = [row + column for row in rows] if self._traced else rows
        arriving = dict(zip(rows, shown, strict=True))
        if len(arriving) == len(rows) and present.keys().isdisjoint(arriving):
            present.update(arriving)
            self._change += zip(shown, repeat(1))
            return
        for row, new in zip(rows, shown, strict=True):
            if (old := present.get(row)) is not None:
                self._repeats[row] += 1
                if old == new:
                    continue
                self._change.append((old, -1))
                self._replaced = True
            present[row] = new
            self._change.append((new, 1))

    def leave(self, rows: list[Row]) -> None:
        if self._repeats:
            rows = list(filter(self._is_last, rows))
        self._change += zip(map(self._present.pop, rows), repeat(-1))

    def drain(self, changes: dict[str, Rows]) -> None:
        """Move what has changed into `changes`, by operand."""
        if not self._change:
            return
        change = list(consolidate(self._change).items()) if self._replaced else self._change
        self._change, self._replaced = [], False
        for operand in self.operands:
            rows = change
            if self._traced and not operand.provenance:
                rows = list(consolidate((row[:-1], weight) for row, weight in change).items())
            if rows:
                changes[operand.id] = rows

    def _is_last(self, row: Row) -> bool:
        """Takes one repeat away, if there is one."""
        repeats = self._repeats.pop(row, 0)
        if repeats > 1:
            self._repeats[row] = repeats - 1
        return not repeats
