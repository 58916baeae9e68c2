"""The filters that read one operator, by the values that they let pass, so that a change visits only those."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Generic, TypeVar

from sparqlwatch.model.rows import ZSet
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.circuit.bounds import Range, number_of
from sparqlwatch.operators.circuit.intervals import Intervals

Reader = TypeVar("Reader")
_FEW = 4
"""So many filters test a row sooner than it is looked up."""


class FilterIndex(Generic[Reader]):
    """Each filter is under one column, with the range or the terms that a row must have there."""

    __slots__ = ("_by_range", "_by_term", "_filed")

    def __init__(self) -> None:
        self._filed: dict[int, tuple[Reader, int, Range | frozenset[Term]]] = {}
        self._by_term: defaultdict[int, dict[Term, set[int]]] = defaultdict(dict)
        self._by_range: defaultdict[int, Intervals] = defaultdict(Intervals)

    def __len__(self) -> int:
        return len(self._filed)

    def __iter__(self) -> Iterator[Reader]:
        return (reader for reader, _, _ in self._filed.values())

    def add(self, reader: Reader, column: int, values: Range | frozenset[Term]) -> None:
        self._filed[id(reader)] = reader, column, values
        if isinstance(values, Range):
            self._by_range[column].add(*values, id(reader))
        else:
            for term in values:
                self._by_term[column].setdefault(term, set()).add(id(reader))

    def discard(self, reader: Reader) -> None:
        if id(reader) not in self._filed:
            return
        _, column, values = self._filed.pop(id(reader))
        if isinstance(values, Range):
            self._by_range[column].remove(*values, id(reader))
            return
        for term in values:
            self._by_term[column][term].remove(id(reader))
            if not self._by_term[column][term]:
                del self._by_term[column][term]

    def deal(self, change: ZSet) -> list[tuple[Reader, ZSet]]:
        """The filters that a change may pass, each with those of its rows that may."""
        if len(self._filed) <= _FEW:
            return [(reader, change) for reader in self]
        dealt: defaultdict[int, ZSet] = defaultdict(dict)
        for column in self._by_term.keys() | self._by_range.keys():
            rows: defaultdict[Term | None, ZSet] = defaultdict(dict)
            for row, weight in change.items():
                rows[row[column]][row] = weight
            for term, own in rows.items():
                for number in self._passing(column, term) if term else ():
                    dealt[number] |= own
        return [(self._filed[number][0], own) for number, own in dealt.items()]

    def _passing(self, column: int, term: Term) -> Iterator[int]:
        if column in self._by_term:
            yield from self._by_term[column].get(term, ())
        if column in self._by_range and (point := number_of(term)) is not None:
            yield from self._by_range[column].containing(point)
