"""Slice(A) = the copies at the positions from `offset` to `offset + limit` of A in order.

A copy that arrives before the end pushes one copy into that range and one out of it, and a departure does the
reverse. With no limit, Slice(A) = A − the first `offset` copies. Only so many copies of one row are ranked as
fit before the end of the range.
"""

import sys

from sortedcontainers import SortedList

from sparqlwatch.model import nodes
from sparqlwatch.model.rows import Row, Rows, ZSet, consolidate, merge, negate
from sparqlwatch.operators.circuit.columns import picker
from sparqlwatch.operators.circuit.operator import Operator, Unary
from sparqlwatch.operators.circuit.ordering import Ranked, ranker

_READS_PER_MOVE = 8
"""Following one copy's effect on the range costs about as much as reading this many copies of the range."""


class Slice(Unary):
    __slots__ = ("_end", "_partition", "_rank", "_ranked", "_start", "_unlimited", "_weights")

    def __init__(self, node: nodes.Slice, child: Operator) -> None:
        super().__init__(node, child)
        self._unlimited = node.limit is None
        bounds = (0, node.offset) if node.limit is None else (node.offset, node.offset + node.limit)
        self._start, self._end = (min(bound, sys.maxsize) for bound in bounds)
        self._rank = ranker(node.order)
        self._partition = picker(node.partition)
        self._weights: ZSet = {}
        self._ranked: dict[Row, SortedList] = {}

    def contents(self) -> ZSet:
        return self._output(self._weights, [item for ranked in self._ranked.values() for item in self._read(ranked, 1)])

    def apply(self, change: ZSet) -> ZSet:
        weights, end = self._weights, self._end
        moves: dict[Row, tuple[list[Ranked], list[Ranked]]] = {}
        for row, weight in change.items():
            before = weights.get(row, 0)
            if copies := min(before + weight, end) - min(before, end):
                leaving, arriving = moves.setdefault(self._partition(row), ([], []))
                (arriving if copies > 0 else leaving).extend([self._rank(row)] * abs(copies))
        merge(weights, change.items())

        rows: Rows = []
        for partition, (leaving, arriving) in moves.items():
            ranked = self._ranked.get(partition)
            if ranked is None:
                ranked = self._ranked[partition] = SortedList()
            if (len(leaving) + len(arriving)) * _READS_PER_MOVE < min(end, len(ranked)) - self._start:
                rows += self._follow(ranked, leaving, arriving)
            else:
                rows += self._read(ranked, -1)
                for item in leaving:
                    ranked.remove(item)
                ranked.update(arriving)
                rows += self._read(ranked, 1)
            if not ranked:
                del self._ranked[partition]
        return self._output(change, rows)

    def _output(self, whole: ZSet, in_range: Rows) -> ZSet:
        return merge(dict(whole), negate(in_range)) if self._unlimited else consolidate(in_range)

    def _read(self, ranked: SortedList, sign: int) -> Rows:
        return [(item[-1], sign) for item in ranked.islice(self._start, self._end)]

    def _follow(self, ranked: SortedList, leaving: list[Ranked], arriving: list[Ranked]) -> Rows:
        rows: Rows = []
        for item in leaving:
            rows += self._displaced(ranked, item, -1)
            ranked.remove(item)
        for item in arriving:
            ranked.add(item)
            rows += self._displaced(ranked, item, 1)
        return rows

    def _displaced(self, ranked: SortedList, item: Ranked, sign: int) -> Rows:
        """What the range holds, and lacks, because `ranked` has this item."""
        position = max(ranked.bisect_left(item), self._start)
        if position >= min(self._end, len(ranked)):
            return []
        rows = [(ranked[position][-1], sign)]
        if self._end < len(ranked):
            rows.append((ranked[self._end][-1], -sign))
        return rows
