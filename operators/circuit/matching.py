"""Which left and right rows match (see `nodes.On`), found in two stages so that the work is known beforehand.

Hashing gives *blocks*: pairs of buckets whose product holds every match exactly once. Where there are loose
columns or a condition, each pair of a block is then tested.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import TypeAlias

from sparqlwatch.model.nodes import On
from sparqlwatch.model.rows import Row, ZSet
from sparqlwatch.operators.circuit.buckets import Bucket, Index, rows_at, rows_in
from sparqlwatch.operators.circuit.columns import keyer, picker
from sparqlwatch.operators.circuit.operator import NOTHING
from sparqlwatch.operators.circuit.packed_index import place
from sparqlwatch.operators.expressions import compile_condition

Pairs: TypeAlias = Sequence[tuple[Bucket, Bucket]]
Blocks: TypeAlias = list[tuple[ZSet, ZSet]]
"""`Pairs` with every bucket as a Z-set."""


class Matcher:
    """An `On`, compiled. `merge` gives the merged row or None, and is itself None where equal keys suffice."""

    def __init__(self, on: On, needs_overlap: bool) -> None:
        left, right = (tuple(pair[side] for pair in on.keys) for side in (0, 1))
        self.left_indexes = (left, *((*left, column) for column, _ in on.loose))
        self.right_indexes = (right, *((*right, column) for _, column in on.loose))
        self.carry = picker(on.carry)
        self.padding: Row = (None,) * len(on.carry)
        self.loose = on.loose
        self._needs_overlap = needs_overlap
        self.merge = _merger(on, needs_overlap) if on.loose or on.condition is not None or needs_overlap else None

    def blocks(self, lefts: Sequence[Index], rights: Sequence[Index]) -> Blocks:
        """Takes each side's indexes in the order of `left_indexes`. Costs the smaller side."""
        left, right = lefts[0], rights[0]
        if self._needs_overlap and not self.loose:
            return []
        blocks = as_blocks(equal_keys(left, right))
        if not self.loose:
            return blocks
        narrowed: Blocks = []
        for left_rows, right_rows in blocks:
            if len(left_rows) <= len(right_rows):
                narrowed += self._narrow(left_rows, self.left_indexes, right_rows, rights)
            else:
                narrowed += [(b, a) for a, b in self._narrow(right_rows, self.right_indexes, left_rows, lefts)]
        return narrowed

    def _narrow(self, rows: ZSet, columns: Sequence[tuple[int, ...]], others: ZSet, indexes: Sequence[Index]) -> Blocks:
        """Pair each row with the others that agree, or are unbound, on its most selective bound column."""
        keys = picker(columns[0])
        probes = [(by[-1], keyer(by), index) for by, index in zip(columns[1:], indexes[1:], strict=True)]
        blocks: Blocks = []
        for row, weight in rows.items():
            unbound = (*keys(row), None) if columns[0] else None
            choices = [
                (rows_at(index, key(row)), NOTHING if self._only_equal else rows_at(index, unbound))
                for column, key, index in probes
                if row[column] is not None
            ]
            one = {row: weight}
            if choices:
                best = min(choices, key=lambda buckets: len(buckets[0]) + len(buckets[1]))
                blocks += [(one, bucket) for bucket in best if bucket]
            elif not self._needs_overlap:
                blocks.append((one, others))
        return blocks

    @property
    def _only_equal(self) -> bool:
        return self._needs_overlap and len(self.loose) == 1


@lru_cache(maxsize=4096)
def matcher(on: On, minus: bool) -> Matcher:
    return Matcher(on, needs_overlap=minus and not on.keys)


def equal_keys(left: Index, right: Index) -> Pairs:
    if not (isinstance(left, dict) and isinstance(right, dict)):
        return list(each_equal_key(left, right))
    if len(left) <= len(right):
        return [(rows, right[key]) for key, rows in left.items() if key in right]
    return [(left[key], rows) for key, rows in right.items() if key in left]


def each_equal_key(left: Index, right: Index) -> Iterator[tuple[Bucket, Bucket]]:
    """As `equal_keys`, one at a time, and in an order that suits a packed index."""
    fewer, more = (left, right) if len(left) <= len(right) else (right, left)
    entries = sorted(fewer.items(), key=lambda entry: place(entry[0])) if isinstance(fewer, dict) else fewer.items()
    for key, rows in entries:
        if (others := more.get(key)) is not None:
            yield (rows, others) if fewer is left else (others, rows)


def in_parts(pairs: Iterable[tuple[Bucket, Bucket]], size: int) -> Iterator[Pairs]:
    """Each part makes about so many rows, or as many as one left bucket has."""
    part: list[tuple[Bucket, Bucket]] = []
    rows = 0
    for lefts, rights in pairs:
        for each in [{row: weight} for row, weight in rights.items()] if isinstance(rights, dict) else (rights,):
            part.append((lefts, each))
            if (rows := rows + (len(lefts) if isinstance(lefts, dict) else 1)) >= size:
                yield part
                part, rows = [], 0
    yield part


def as_blocks(pairs: Pairs) -> Blocks:
    return [(rows_in(left), rows_in(right)) for left, right in pairs]


def pair_count(pairs: Pairs) -> int:
    return sum([(len(a) if isinstance(a, dict) else 1) * (len(b) if isinstance(b, dict) else 1) for a, b in pairs])


def _merger(on: On, needs_overlap: bool) -> Callable[[Row, Row], Row | None]:
    carry, loose = picker(on.carry), on.loose
    holds = None if on.condition is None else compile_condition(on.condition)

    def merge(left: Row, right: Row) -> Row | None:
        filled = left
        overlap = False
        for left_column, right_column in loose:
            if (value := right[right_column]) is None:
                continue
            if (own := left[left_column]) is None:
                filled = (*filled[:left_column], value, *filled[left_column + 1 :])
            elif own == value:
                overlap = True
            else:
                return None
        if needs_overlap and not overlap:
            return None
        merged = filled + carry(right)
        return merged if holds is None or holds(merged) else None

    return merge
