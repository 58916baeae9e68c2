"""Functions that read columns of a row, at the speed of C where that is possible."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from operator import itemgetter
from typing import cast

from sparqlwatch.model.rows import Row


@lru_cache(maxsize=4096)
def picker(columns: tuple[int | None, ...]) -> Callable[[Row], Row]:
    """These columns as a row. `None` is an unbound column."""
    if None in columns:
        pick = picker(tuple(-1 if column is None else column for column in columns))
        return lambda row: pick((*row, None))
    indexes = cast(tuple[int, ...], columns)
    if len(indexes) > 1:
        return itemgetter(*indexes)
    return itemgetter(slice(indexes[0], indexes[0] + 1 or None) if indexes else slice(0))


@lru_cache(maxsize=4096)
def keyer(columns: tuple[int, ...]) -> Callable[[Row], Hashable]:
    """These columns as a dictionary key. A single column is not wrapped in a tuple."""
    return itemgetter(columns[0]) if len(columns) == 1 else picker(columns)
