"""The order of rows under ORDER BY. It is total, so it never depends on the order of arrival."""

from collections.abc import Callable
from typing import Any, TypeAlias

from sparqlwatch.model.nodes import SortKey
from sparqlwatch.model.rows import Row
from sparqlwatch.operators.expressions import order_key

Ranked: TypeAlias = tuple[Any, ...]
"""Compares as the row should. Its last item is the row."""


class _Descending(tuple[Any, ...]):
    __slots__ = ()
    __lt__ = tuple.__gt__
    __gt__ = tuple.__lt__
    __le__ = tuple.__ge__
    __ge__ = tuple.__le__


def ranker(order: tuple[SortKey, ...], width: int | None = None) -> Callable[[Row], Ranked]:
    """Rank by the values of `order`, so that 1 and 1.0 tie, then by the first `width` columns. Only those are kept."""
    keys = [(key.column, key.descending) for key in order]

    def rank(row: Row) -> Ranked:
        kept = row[:width]
        return (
            *[_Descending(order_key(row[column])[:2]) if down else order_key(row[column])[:2] for column, down in keys],
            tuple([term or "" for term in kept]) if None in kept else kept,
            kept,
        )

    return rank
