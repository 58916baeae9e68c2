"""The set of rows that one operand has in one window of one bucket.

Law: a row is present once while any event in the window gives it, with the token of the newest such event.
Events leave in the order of their times, so the newest one is the last to leave, and a count and one token are all that
a row needs.

Most rows occur once. Those enter and leave with no loop in Python.
"""

from collections import Counter
from itertools import repeat

from sparqlwatch.model.provenance import time_of
from sparqlwatch.model.rows import Row, Rows


class Contents:
    """With `traced`, each row ends with a token."""

    def __init__(self, table: str, traced: bool) -> None:
        self.table, self._traced = table, traced
        self._present: dict[Row, Row] = {}
        """Each row by its terms."""
        self._repeats: Counter[Row] = Counter()
        self._change: Rows = []

    def enter(self, rows: list[Row]) -> None:
        present, keys = self._present, self._keys(rows)
        arriving = dict(zip(keys, rows, strict=True))
        if len(arriving) == len(rows) and present.keys().isdisjoint(arriving):
            present.update(arriving)
            self._change += zip(rows, repeat(1))
            return
        for key, new in zip(keys, rows, strict=True):
            if (old := present.get(key)) is not None:
                self._repeats[key] += 1
                if old == new or time_of(old[-1] or "") > time_of(new[-1] or ""):
                    continue
                self._change.append((old, -1))
            present[key] = new
            self._change.append((new, 1))

    def leave(self, rows: list[Row]) -> None:
        keys = self._keys(rows)
        self._change += zip(map(self._present.pop, filter(self._is_last, keys) if self._repeats else keys), repeat(-1))

    def drain(self) -> Rows:
        change, self._change = self._change, []
        return change

    def _keys(self, rows: list[Row]) -> list[Row]:
        return [row[:-1] for row in rows] if self._traced else rows

    def _is_last(self, key: Row) -> bool:
        """Takes one repeat away, if there is one."""
        repeats = self._repeats.pop(key, 0)
        if repeats > 1:
            self._repeats[key] = repeats - 1
        return not repeats
