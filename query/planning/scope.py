"""What surrounds a pattern while it is lowered.

`GRAPH ?g` and a correlated EXISTS evaluate their pattern once for each graph or outer row. Here all those
evaluations are one relation, whose *marks* are columns that say to which of them a row belongs.

Law: a pattern's rows are the join of its relation with the scope's seeds. So a relation stays free of marks, and
costs no more than elsewhere, until an operator that does not commute with this join asks for them.
"""

from __future__ import annotations

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.query.algebra import Slot, Variable
from sparqlwatch.query.planning.relations import Relation, join, prune


class Guide(Struct, frozen=True):
    """A row is of no use if it binds one of `variables` to a value that `relation` surely does not have."""

    relation: Relation
    variables: frozenset[Variable]
    selective: bool
    few: bool = False
    """It is about a few named subjects."""


class Outer(Struct, frozen=True):
    """The distinct values that an EXISTS is asked for: the `substituted` variables, and their copies as marks."""

    seed: Relation
    substituted: frozenset[Variable]
    marks: tuple[Variable, ...]


class Scope(Struct, frozen=True):
    """`graph` is the active graph: the default one, a name, or the mark that `graphs` has a row for each value of."""

    window: int | None = None
    graph: Slot | None = None
    graphs: Relation | None = None
    outer: Outer | None = None
    guides: tuple[Guide, ...] = ()

    @property
    def marks(self) -> tuple[Variable, ...]:
        graph = (self.graph,) if isinstance(self.graph, Variable) else ()
        return graph + (self.outer.marks if self.outer else ())

    def guided_by(self, *guides: Guide) -> Scope:
        return replace(self, guides=guides)

    def narrowed(self, variables: Iterable[Variable]) -> Scope:
        """The scope within a subquery or grouping, which shares only these variables with what is around it."""
        if not self.guides and not self.outer:
            return self
        shared = frozenset(variables)
        outer = None
        if self.outer and (substituted := self.outer.substituted & shared):
            outer = Outer(prune(self.outer.seed, substituted.union(self.outer.marks)), substituted, self.outer.marks)
        guides = tuple(replace(guide, variables=guide.variables & shared) for guide in self.guides)
        return replace(self, outer=outer, guides=guides)

    def substitute(self, relation: Relation, read: Iterable[Variable]) -> Relation:
        """Give the relation the outer row's values, if a variable that is about to be read could lack them."""
        if self.outer and not self.outer.substituted.intersection(read) <= relation.bound:
            return join(relation, self.outer.seed)
        return relation

    def in_each_graph(self, relation: Relation) -> Relation:
        if self.graphs is None or self.graph in relation.columns:
            return relation
        return join(relation, self.graphs)

    def align(self, relation: Relation, others: Iterable[Variable | None]) -> Relation:
        """Give the relation every mark that is among these columns of another."""
        others = set(others)
        if self.graph is not None and self.graph in others:
            relation = self.in_each_graph(relation)
        if self.outer and self.outer.marks[0] in others and self.outer.marks[0] not in relation.columns:
            relation = join(relation, self.outer.seed)
        return relation
