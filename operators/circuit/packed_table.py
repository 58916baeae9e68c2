"""A large table that is seldom read whole: its rows at some time, packed, and the sum of its changes since."""

from collections.abc import Iterator

from sparqlwatch.model.rows import Row, ZSet, merge
from sparqlwatch.operators.runtime.packed import AnyRows, packed

LEAST_ROWS = 50_000
"""A smaller table is not worth packing."""
_ROWS_FOR_EACH_CHANGE = 8
"""It is packed again when it has fewer."""


class PackedTable:
    __slots__ = ("_changes", "_rows", "_weight")

    def __init__(self, rows: AnyRows) -> None:
        self._rows, self._changes = rows, ZSet()
        self._weight = sum(weight for _, weight in rows)

    def __len__(self) -> int:
        """About as many as it has rows, and 0 exactly if it has none."""
        return min(self._weight, len(self._rows) + len(self._changes))

    def items(self) -> Iterator[tuple[Row, int]]:
        """All weights are positive. A row comes more than once if it did among the first rows."""
        changed = dict(self._changes)
        for entry in self._rows:
            if entry[0] in changed:
                changed[entry[0]] += entry[1]
            else:
                yield entry
        yield from (entry for entry in changed.items() if entry[1])

    def add(self, change: ZSet) -> None:
        merge(self._changes, change.items())
        self._weight += sum(change.values())
        if len(self._changes) * _ROWS_FOR_EACH_CHANGE > len(self._rows):
            self._rows, self._changes = packed(self.items()), {}
