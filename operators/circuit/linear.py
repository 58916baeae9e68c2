"""The linear operators: f(A + ΔA) = f(A) + f(ΔA). They map a change as they map contents, and keep no state."""

from collections.abc import Iterable
from functools import lru_cache

from sparqlwatch.model import nodes
from sparqlwatch.model.rows import ZSet, consolidate, merge
from sparqlwatch.operators.circuit.bounds import Range, bounds_of
from sparqlwatch.operators.circuit.columns import picker
from sparqlwatch.operators.circuit.filter_index import FilterIndex
from sparqlwatch.operators.circuit.operator import NOTHING, Operator, Unary
from sparqlwatch.operators.expressions import compile_condition, compile_expression

_condition = lru_cache(maxsize=4096)(compile_condition)
_expression = lru_cache(maxsize=4096)(compile_expression)


class _Map(Unary):
    """It is as large as its source, whose parts it maps one by one."""

    __slots__ = ("_source",)

    def __init__(self, node: nodes.Node, child: Operator) -> None:
        super().__init__(node, child)
        self._source = child.source

    @property
    def source(self) -> Operator:
        return self._source

    @property
    def is_large(self) -> bool:
        return self._source.is_large

    def start(self) -> ZSet:
        return NOTHING if self.is_large else super().start()

    def parts(self) -> Iterable[ZSet]:
        return map(self.apply, self.children[0].parts()) if self.is_large else super().parts()


class Project(_Map):
    __slots__ = ("_identity", "_pick")

    def __init__(self, node: nodes.Project, child: Operator) -> None:
        super().__init__(node, child)
        self._pick = picker(node.columns)
        self._identity = len(node.columns) if node.columns == tuple(range(len(node.columns))) else None
        """The width of the rows that it would leave as they are."""

    def apply(self, change: ZSet) -> ZSet:
        if len(next(iter(change), ())) == self._identity:
            return change
        rows = list(map(self._pick, change))
        distinct = dict(zip(rows, change.values(), strict=True))
        return distinct if len(distinct) == len(rows) else consolidate(zip(rows, change.values(), strict=True))


class Filter(_Map):
    __slots__ = ("_holds", "_offered")

    def __init__(self, node: nodes.Filter, child: Operator) -> None:
        super().__init__(node, child)
        self._holds = _condition(node.condition)
        self._offered: ZSet | None = None

    def attach(self) -> None:
        assert isinstance(self.node, nodes.Filter)
        child, bounds = self.children[0], bounds_of(self.node.condition)
        if not bounds:
            super().attach()
            return
        if child.filters is None:
            child.filters = FilterIndex()
        child.filters.add(self, *min(bounds.items(), key=lambda entry: isinstance(entry[1], Range)))

    def detach(self) -> None:
        super().detach()
        if filters := self.children[0].filters:
            filters.discard(self)

    def offer(self, rows: ZSet) -> None:
        self._offered = rows

    def step(self) -> ZSet:
        rows, self._offered = self._offered or self.children[0].change, None
        return self.apply(rows)

    def apply(self, change: ZSet) -> ZSet:
        holds = self._holds
        return {row: weight for row, weight in change.items() if holds(row)}


class Extend(_Map):
    __slots__ = ("_value",)

    def __init__(self, node: nodes.Extend, child: Operator) -> None:
        super().__init__(node, child)
        self._value = _expression(node.expression)

    def apply(self, change: ZSet) -> ZSet:
        value = self._value
        return {(*row, value(row)): weight for row, weight in change.items()}


class Union(Operator):
    __slots__ = ()

    def contents(self) -> ZSet:
        return _sum([child.rows() for child in self.children])

    def step(self) -> ZSet:
        return _sum([child.change for child in self.children if child.change])


def _sum(parts: list[ZSet]) -> ZSet:
    if len(parts) < 2:
        return parts[0] if parts else NOTHING
    total = dict(parts[0])
    for part in parts[1:]:
        merge(total, part.items())
    return total
