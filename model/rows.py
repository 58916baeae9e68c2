"""Weighted rows (Z-sets): a positive weight adds that many copies of a row, a negative one removes them.

A row is positional, and `None` is an unbound variable. Provenance needs no type of its own here: it
travels in extra columns of the row (see `provenance.py`), so it costs nothing when it is off.
"""

from collections.abc import Iterable
from typing import TypeAlias

from sparqlwatch.model.terms import Term

Row: TypeAlias = tuple[Term | None, ...]
ZSet: TypeAlias = dict[Row, int]
"""Consolidated: no weight is zero."""
Rows: TypeAlias = list[tuple[Row, int]]
"""The form in which weighted rows are sent and stored. A row may occur more than once."""


def merge(target: ZSet, change: Iterable[tuple[Row, int]]) -> ZSet:
    """Add `change` to `target` in place, and return `target`."""
    for row, weight in change:
        total = target.get(row, 0) + weight
        if total:
            target[row] = total
        else:
            target.pop(row, None)
    return target


def consolidate(rows: Iterable[tuple[Row, int]]) -> ZSet:
    return merge({}, rows)


def negate(rows: Iterable[tuple[Row, int]]) -> Rows:
    return [(row, -weight) for row, weight in rows]


def difference(new: ZSet, old: ZSet) -> ZSet:
    """The change that leads from `old` to `new`."""
    change = {row: delta for row, weight in new.items() if (delta := weight - old.get(row, 0))}
    change.update((row, -weight) for row, weight in old.items() if row not in new)
    return change
