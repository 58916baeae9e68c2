"""Distinct(A)(row) = 1 where A(row) > 0. It changes only where a row's total weight reaches or leaves zero.

With provenance it is a `Group` by its columns, with no aggregates and no row for empty input.
"""

from sparqlwatch.model import nodes
from sparqlwatch.model.rows import ZSet, consolidate
from sparqlwatch.operators.circuit.operator import Operator, Unary


class Distinct(Unary):
    __slots__ = ("_weights", "_width")

    def __init__(self, node: nodes.Distinct, child: Operator) -> None:
        super().__init__(node, child)
        self._width = node.width
        self._weights: ZSet = {}

    def contents(self) -> ZSet:
        return dict.fromkeys(self._weights, 1)

    def apply(self, change: ZSet) -> ZSet:
        weights, width = self._weights, self._width
        if len(next(iter(change), ())) > width:
            change = consolidate([(row[:width], weight) for row, weight in change.items()])
        result: ZSet = {}
        for row, weight in change.items():
            before = weights.get(row, 0)
            if total := before + weight:
                weights[row] = total
                if not before:
                    result[row] = 1
            else:
                del weights[row]
                result[row] = -1
        return result
