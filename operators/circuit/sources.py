"""The leaves. A table is the sum of the changes pushed into it, and VALUES never changes."""

from collections import Counter
from collections.abc import Iterable, Mapping

from sparqlwatch.model import nodes
from sparqlwatch.model.rows import ZSet, consolidate
from sparqlwatch.operators.circuit.operator import NOTHING, Operator, summed
from sparqlwatch.operators.circuit.packed_table import PackedTable
from sparqlwatch.operators.runtime.packed import in_chunks


class Scan(Operator):
    __slots__ = ("_tables",)
    node: nodes.Scan

    def __init__(self, node: nodes.Scan, tables: Mapping[str, ZSet | PackedTable]) -> None:
        super().__init__(node)
        self._tables = tables

    @property
    def size(self) -> int:
        return len(self._tables.get(self.node.table, NOTHING))

    @property
    def is_large(self) -> bool:
        return isinstance(self._tables.get(self.node.table), PackedTable)

    def start(self) -> ZSet:
        """A packed table is unpacked only if a reader asks."""
        return NOTHING

    def parts(self) -> Iterable[ZSet]:
        return map(summed, in_chunks(self._tables[self.node.table].items())) if self.is_large else super().parts()

    def contents(self) -> ZSet:
        rows = self._tables.get(self.node.table, NOTHING)
        return rows if isinstance(rows, dict) else consolidate(rows.items())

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
