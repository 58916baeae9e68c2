"""The leaves. A table is the sum of the changes pushed into it, and VALUES never changes."""

from collections import Counter

from sparqlwatch.model import nodes
from sparqlwatch.model.rows import ZSet
from sparqlwatch.operators.circuit.operator import NOTHING, Operator


class Scan(Operator):
    __slots__ = ("_tables",)
    node: nodes.Scan

    def __init__(self, node: nodes.Scan, tables: dict[str, ZSet]) -> None:
        super().__init__(node)
        self._tables = tables

    def contents(self) -> ZSet:
        return self._tables.get(self.node.table, NOTHING)

    def step(self) -> ZSet:
        """The circuit has set the change."""
        return self.change


class Values(Operator):
    __slots__ = ()
    node: nodes.Values

    def contents(self) -> ZSet:
        return dict(Counter(self.node.rows))

    def step(self) -> ZSet:
        return NOTHING
