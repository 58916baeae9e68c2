"""Group(A) has one row for each key, which depends only on that key's members.

Accumulators take members in and out, so a change replaces the rows of its keys and reads no other member.
"""

from sparqlwatch.model import nodes
from sparqlwatch.model.provenance import Sum
from sparqlwatch.model.rows import Row, ZSet
from sparqlwatch.operators.circuit.columns import picker
from sparqlwatch.operators.circuit.operator import Operator, Unary
from sparqlwatch.operators.expressions import Accumulator, accumulator


class _Members:
    __slots__ = ("accumulators", "polynomial", "row", "weight")

    def __init__(self, accumulators: list[Accumulator], polynomial: Sum | None) -> None:
        self.accumulators = accumulators
        self.polynomial = polynomial
        self.weight = 0
        self.row: Row | None = None


class Group(Unary):
    __slots__ = ("_always", "_factors", "_groups", "_key", "_makers", "_monomials")

    def __init__(self, node: nodes.Group | nodes.Distinct, child: Operator, monomials: int) -> None:
        super().__init__(node, child)
        if isinstance(node, nodes.Group):
            keys, aggregates, self._always = node.keys, node.aggregates, not node.keys
        else:
            keys, aggregates, self._always = tuple(range(node.width)), (), False
        self._key = picker(keys)
        self._makers = [accumulator(aggregate) for aggregate in aggregates]
        self._factors = picker(node.provenance) if node.provenance else None
        self._monomials = monomials
        self._groups: dict[Row, _Members] = {}

    def contents(self) -> ZSet:
        return {group.row: 1 for group in self._groups.values() if group.row is not None}

    def apply(self, change: ZSet) -> ZSet:
        key_of, factors, groups = self._key, self._factors, self._groups
        touched: dict[Row, _Members] = {(): groups.get(()) or self._open(())} if self._always else {}
        for row, weight in change.items():
            key = key_of(row)
            if (group := touched.get(key)) is None:
                group = touched[key] = groups.get(key) or self._open(key)
            group.weight += weight
            for each in group.accumulators:
                each.update(row, weight)
            if factors is not None and group.polynomial is not None:
                group.polynomial.add(factors(row), weight)

        result: ZSet = {}
        for key, group in touched.items():
            old = group.row
            if group.weight or self._always:
                group.row = key + tuple([each.value() for each in group.accumulators])
                if group.polynomial is not None:
                    group.row += (group.polynomial.folded(),)
                if group.row == old:
                    continue
                result[group.row] = 1
            else:
                del groups[key]
            if old is not None:
                result[old] = -1
        return result

    def _open(self, key: Row) -> _Members:
        polynomial = None if self._factors is None else Sum(self._monomials)
        group = self._groups[key] = _Members([make() for make in self._makers], polynomial)
        return group
