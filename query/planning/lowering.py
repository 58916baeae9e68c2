"""The logical algebra as physical nodes: one rule for each operator.

Each rule is told which variables are `needed` above it, and may leave out the others. See `scope.py` for how
GRAPH and EXISTS are decorrelated.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.terms import Term
from sparqlwatch.model.trees import MAX_DEPTH, MAX_NODES, TooComplexError
from sparqlwatch.model.turning_points import reads_now
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.planning import joins, modifiers
from sparqlwatch.query.planning import relations as r
from sparqlwatch.query.planning.estimates import SELECTIVE, estimate, is_about_few
from sparqlwatch.query.planning.expressions import Expressions, identity
from sparqlwatch.query.planning.filters import is_plain
from sparqlwatch.query.planning.graphs import Graphs
from sparqlwatch.query.planning.inputs import Inputs
from sparqlwatch.query.planning.placement import RemoteGraph
from sparqlwatch.query.planning.relations import Needed, Relation, also
from sparqlwatch.query.planning.rules import needed_below
from sparqlwatch.query.planning.scope import Guide, Outer, Scope
from sparqlwatch.query.planning.services import Services
from sparqlwatch.query.planning.timestamps import Stamped


class Lowering(Struct):
    """A `Lowerer`. `windows` gives the index of each named window."""

    inputs: Inputs
    graphs: Graphs
    services: Services
    expressions: Expressions
    windows: dict[Term, int]
    steps: int = 0

    def lower(self, pattern: a.Pattern, scope: Scope, needed: Needed) -> Relation:
        """An input keeps all its columns, so that queries which read different ones share its indexes."""
        self.steps += 1
        if self.steps > MAX_NODES:
            raise TooComplexError
        relation = self._lower(pattern, scope, needed)
        return relation if isinstance(relation.node, n.Scan) else r.prune(relation, needed)

    def _lower(self, pattern: a.Pattern, scope: Scope, needed: Needed) -> Relation:
        match pattern:
            case a.Service():
                return self.services.lower(pattern, scope.guides, needed)
            case a.Bgp() | a.Path() | a.Join():
                return joins.lower(self, pattern, [], scope, needed)
            case a.Values(variables, rows):
                return Relation(n.Values(rows), variables, t.certainly_bound(pattern))
            case a.Union(patterns):
                branches = [self.lower(branch, scope, needed) for branch in patterns]
                columns = {column for branch in branches for column in branch.columns}
                return r.union([r.prune(scope.align(branch, columns), needed) for branch in branches])
            case a.Filter(child, condition):
                conjuncts = t.conjuncts(condition)
                late = [conjunct for conjunct in conjuncts if not is_plain(conjunct)]
                early = [conjunct for conjunct in conjuncts if is_plain(conjunct)]
                return self.where(
                    joins.lower(self, child, early, scope, needed_below(needed, late)), child, late, scope
                )
            case a.Extend(child, variable, expression):
                relation = self.lower(child, scope, needed_below(needed, [expression]))
                extended, (value,) = self.evaluate(relation, child, [expression], scope)
                if not isinstance(pattern, a.Reassign):
                    return r.extend(extended, variable, value)
                new = self.inputs.fresh()
                return r.rename(r.drop(r.extend(extended, new, value), [variable]), {new: variable})
            case a.Include(child):
                return self.lower(child, scope, needed)
            case a.Options():
                raise QueryError("OPTION (...) must stand on a pattern that one endpoint answers whole")
            case a.LeftJoin():
                return self._optional(pattern, scope, needed)
            case a.Minus(left, right):
                shared = set(t.in_scope(left)).intersection(t.in_scope(right))
                kept = scope.substitute(self.lower(left, scope, also(needed, shared)), t.mentioned(right))
                inner = scope.guided_by(self.guide(kept, left, scope))
                removed = self.lower(right, inner, frozenset(kept.variables).union(scope.marks))
                return r.minus(scope.align(kept, removed.columns), removed, shared)
            case a.Graph():
                return self._graph(pattern, scope, needed)
            case a.Window():
                return self._window(pattern, scope, needed)
            case a.Group():
                return modifiers.group(self, pattern, scope)
        return modifiers.select(self, pattern, scope, needed)[0]

    def estimate(self, pattern: a.Pattern, scope: Scope, known: Iterable[a.Variable] = ()) -> int:
        few = frozenset(known).union(*(guide.variables for guide in scope.guides if guide.selective))
        return estimate(pattern, few, self.graphs.count if scope.graph is None and scope.window is None else None)

    def guide(self, relation: Relation, pattern: a.Pattern, scope: Scope) -> Guide:
        selective = self.estimate(pattern, scope) <= SELECTIVE
        return Guide(relation, frozenset(relation.variables), selective, is_about_few(pattern, frozenset()))

    def where(self, relation: Relation, source: a.Pattern, conjuncts: list[a.Expression], scope: Scope) -> Relation:
        if not conjuncts:
            return relation
        conjuncts = [part for conjunct in conjuncts for part in t.conjuncts(conjunct)]
        relation, conditions = self.evaluate(relation, source, conjuncts, scope, are_conditions=True)
        if steady := [condition for condition in conditions if not reads_now(condition)]:
            relation = r.where(relation, r.connect("&&", steady))
        if timed := [condition for condition in conditions if reads_now(condition)]:
            relation = replace(relation, node=n.TimeFilter(relation.node, r.connect("&&", timed)))
        return relation

    def evaluate(
        self,
        relation: Relation,
        source: a.Pattern,
        expressions: Sequence[a.Expression],
        scope: Scope,
        are_conditions: bool = False,
    ) -> tuple[Relation, list[n.Expression]]:
        if scope.outer:
            relation = scope.substitute(relation, (v for e in expressions for v in t.mentioned(e)))
        rows, over = relation, identity(relation)
        answers: dict[a.Exists, a.Variable] = {}
        for test in (e for top in expressions for e in t.subexpressions(top) if isinstance(e, a.Exists)):
            if test not in answers:
                if len(answers) == MAX_DEPTH:
                    raise TooComplexError
                answers[test] = self.inputs.fresh()
                inner, copies = self._correlated(rows, t.mentioned(test), scope)
                inner = inner.guided_by(self.guide(rows, source, scope))
                found = self.lower(test.pattern, inner, frozenset(copies).union(inner.marks))
                relation = self._marked(scope.align(relation, found.columns), found, copies)
                relation = r.exists(relation, found, answers[test])
        if answers:
            over = tuple(relation.columns.index(rows.columns[index]) for index in over)
        return relation, [
            self.expressions.lower(e, relation.columns, over, answers, are_conditions) for e in expressions
        ]

    def _correlated(
        self, rows: Relation, read: frozenset[a.Variable], scope: Scope
    ) -> tuple[Scope, dict[a.Variable, a.Variable]]:
        """A scope that substitutes the rows' values of these variables, and the mark of each variable."""
        copies = {variable: self.inputs.fresh() for variable in rows.variables if variable in read}
        if scope.graph in copies:
            del copies[scope.graph]
        if not copies:
            return replace(scope, outer=None), copies
        seed = r.duplicate(r.values_of(rows, list(copies)), copies)
        return replace(scope, outer=Outer(seed, frozenset(copies), tuple(copies.values()))), copies

    @staticmethod
    def _marked(rows: Relation, inner: Relation, copies: dict[a.Variable, a.Variable]) -> Relation:
        return r.duplicate(rows, copies) if any(mark in inner.columns for mark in copies.values()) else rows

    def _optional(self, pattern: a.LeftJoin, scope: Scope, needed: Needed) -> Relation:
        condition = pattern.condition
        needed = needed_below(needed, [condition] if condition else [])
        read = t.mentioned(condition) if condition else frozenset()
        left = self.lower(pattern.left, scope, also(needed, t.in_scope(pattern.right)))
        if scope.outer:
            left = scope.substitute(left, read | t.mentioned(pattern.right))
        inner = scope.guided_by(self.guide(left, pattern.left, scope))
        right = self.lower(pattern.right, inner, also(needed, left.variables))
        left = scope.align(left, right.columns)
        if condition is None:
            return r.left_join(left, right, needed, None)
        if not t.calls(condition, "NOW") and not any(isinstance(e, a.Exists) for e in t.subexpressions(condition)):

            def holds(columns: r.Columns) -> n.Expression:
                over = tuple(index for index, column in enumerate(columns) if column is not None)
                return self.expressions.lower(condition, columns, over, {})

            return r.left_join(left, right, needed, holds)
        # EXISTS and NOW need a relation to work on: the right side, joined with the left's values that it reads.
        correlated, copies = self._correlated(left, read.union(right.variables).difference(scope.marks), scope)
        if correlated.outer:
            right = r.join(right, correlated.outer.seed)
        right = self.where(right, pattern.right, [condition], replace(scope, outer=None))
        return r.left_join(self._marked(scope.align(left, right.columns), right, copies), right, needed, None)

    def _graph(self, pattern: a.Graph, scope: Scope, needed: Needed) -> Relation:
        name = pattern.name
        if isinstance(pattern, Stamped) and isinstance(pattern.pattern, a.Bgp) and isinstance(name, a.Variable):
            return self.graphs.stamped(pattern.pattern.triples[0], name, scope.window)
        if isinstance(name, str):
            relation = self.lower(pattern.pattern, replace(scope, graph=name, graphs=None), needed)
            if _matches_a_triple(pattern.pattern):
                return relation
            return r.join(relation, self.graphs.names(name, scope.window))
        if isinstance(pattern, RemoteGraph):
            mark = pattern.mark
            names = r.values_of(self.services.lower(pattern.names, (), None), [mark])
        else:
            mark = self.inputs.fresh()
            names = self.graphs.names(mark, scope.window)
        inner = replace(scope, graph=mark, graphs=names)
        relation = inner.in_each_graph(self.lower(pattern.pattern, inner, also(needed, (mark, name))))
        return r.unify(relation, mark, name)

    def _window(self, pattern: a.Window, scope: Scope, needed: Needed) -> Relation:
        name, inner = pattern.name, replace(scope, graph=None, graphs=None)
        if isinstance(name, str):
            return self.lower(pattern.pattern, replace(inner, window=self.windows[name]), needed)
        if not self.windows:
            raise QueryError(f"WINDOW ?{name.name} needs a window: declare one with FROM NAMED WINDOW")
        branches = tuple(
            a.Extend(a.Window(window, pattern.pattern), name, a.Constant(window)) for window in self.windows
        )
        return self.lower(a.Union(branches), inner, also(needed, [name]))


def _matches_a_triple(pattern: a.Pattern) -> bool:
    """Whether it has no solution unless the active graph has a triple."""
    if isinstance(pattern, a.Bgp):
        return bool(pattern.triples)
    if isinstance(pattern, a.Join | a.Union):
        return (any if isinstance(pattern, a.Join) else all)(map(_matches_a_triple, pattern.patterns))
    return isinstance(pattern, a.Filter | a.Extend | a.LeftJoin | a.Minus) and _matches_a_triple(t.children(pattern)[0])
