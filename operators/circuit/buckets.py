"""Rows by key."""

from collections.abc import Hashable, Iterable, MutableMapping
from typing import Final, TypeAlias

from sparqlwatch.model.rows import Row, ZSet

Bucket: TypeAlias = ZSet | Row
"""The rows of one key. Most keys have one copy of one row, which may then stand for itself and cost nothing."""
Index: TypeAlias = MutableMapping[Hashable, Bucket]

_NO_ROWS: Final[ZSet] = {}


def rows_in(bucket: Bucket) -> ZSet:
    return bucket if isinstance(bucket, dict) else {bucket: 1}


def rows_at(index: Index, key: Hashable) -> ZSet:
    return rows_in(index.get(key, _NO_ROWS))


def common_keys(changed: Index, kept: Index) -> Iterable[Hashable]:
    """Costs no more than the first."""
    return changed.keys() & kept.keys() if isinstance(kept, dict) else [key for key in changed if key in kept]
