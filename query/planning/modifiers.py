"""GROUP BY, and the modifiers of a query or subquery: ORDER BY, projection, DISTINCT, OFFSET and LIMIT.

Each works within one value of the scope's marks. REDUCED may keep duplicates, and does.
"""

from typing import TypeAlias

from sparqlwatch.model import nodes as n
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.planning import relations as r
from sparqlwatch.query.planning.relations import Needed, Relation, also
from sparqlwatch.query.planning.rules import Lowerer, needed_below
from sparqlwatch.query.planning.scope import Scope

Order: TypeAlias = list[tuple[a.Variable, bool]]
"""Columns to sort by, and whether each is descending."""


def sort_keys(relation: Relation, order: Order) -> tuple[n.SortKey, ...]:
    return tuple(n.SortKey(relation.columns.index(variable), descending) for variable, descending in order)


def select(
    lowering: Lowerer, pattern: a.Pattern, scope: Scope, needed: Needed, *, ordered: bool = False
) -> tuple[Relation, Order]:
    """With `ordered`, the relation also has the columns of the order."""
    window, unique, projected = None, False, None
    keys: tuple[a.OrderKey, ...] = ()
    if isinstance(pattern, a.Slice):
        window, pattern = pattern, pattern.pattern
    if isinstance(pattern, a.Distinct | a.Reduced):
        unique, pattern = isinstance(pattern, a.Distinct), pattern.pattern
    if isinstance(pattern, a.Project):
        projected, pattern = pattern.variables, pattern.pattern
    if isinstance(pattern, a.OrderBy):
        keys, pattern = pattern.keys if window or ordered else (), pattern.pattern
    if projected is None:
        projected = t.visible(pattern)
    scope = scope.narrowed(projected)
    if window:
        scope = scope.guided_by()
    variables = [v for v in dict.fromkeys(projected) if window or unique or needed is None or v in needed]
    expressions = [key.expression for key in keys]
    relation = lowering.lower(pattern, scope, needed_below(frozenset((*variables, *scope.marks)), expressions))
    if window and scope.outer:
        relation = r.join(relation, scope.outer.seed)
    elif unique:
        relation = scope.substitute(relation, variables)

    order: Order = []
    for key in keys:
        column = key.expression
        if not isinstance(column, a.Variable):
            relation, (value,) = lowering.evaluate(relation, pattern, [column], scope)
            relation = r.extend(relation, column := lowering.inputs.fresh(), value)
        if column in relation.columns:
            order.append((column, key.descending))
    marks = [mark for mark in scope.marks if mark in relation.columns]
    variables = [variable for variable in variables if variable in relation.columns] + marks
    hidden = [column for column in dict(order) if column not in variables]
    relation = r.arrange(relation, variables + hidden)
    if unique:
        relation = _first_of_each(relation, variables, order) if hidden else r.distinct(relation)
    if window:
        partition = tuple(map(relation.columns.index, marks))
        node = n.Slice(relation.node, sort_keys(relation, order), window.offset, window.limit, partition)
        relation = Relation(node, relation.columns, relation.bound)
    return (relation, order) if ordered else (r.drop(relation, hidden), [])


def _first_of_each(relation: Relation, variables: list[a.Variable], order: Order) -> Relation:
    """DISTINCT under an order on other columns: each row takes the place of its first copy."""
    bare = r.arrange(relation, relation.variables, provenance=0)
    keys = tuple(range(len(variables)))
    node: n.Node = n.Slice(bare.node, sort_keys(bare, order), 0, 1, keys)
    if not relation.provenance:
        return Relation(node, bare.columns, bare.bound)
    sums = r.distinct(r.arrange(relation, variables))
    node = n.Join(node, sums.node, n.On(tuple(zip(keys, keys, strict=True)), carry=sums.provenance))
    return Relation(node, (*bare.columns, None), bare.bound)


def group(lowering: Lowerer, pattern: a.Group, scope: Scope) -> Relation:
    scope = scope.narrowed(pattern.keys)
    arguments = [aggregate.argument for _, aggregate in pattern.aggregates if aggregate.argument is not None]
    whole_rows = any(aggregate.argument is None and aggregate.distinct for _, aggregate in pattern.aggregates)
    counted = t.visible(pattern.pattern) if whole_rows else ()
    needed = also(needed_below(frozenset((*pattern.keys, *scope.marks)), arguments), counted)
    relation = scope.substitute(lowering.lower(pattern.pattern, scope, needed), pattern.keys)
    relation, lowered = lowering.evaluate(relation, pattern.pattern, arguments, scope)
    values = iter(lowered)
    columns = tuple(relation.columns.index(variable) for variable in counted if variable in relation.columns)
    aggregates = tuple(
        n.Aggregate(aggregate.function, None, aggregate.distinct, columns=columns if aggregate.distinct else ())
        if aggregate.argument is None
        else n.Aggregate(aggregate.function, next(values), aggregate.distinct, aggregate.separator)
        for _, aggregate in pattern.aggregates
    )
    results = tuple(variable for variable, _ in pattern.aggregates)
    counts = frozenset(variable for variable, aggregate in pattern.aggregates if aggregate.function == "COUNT")

    keys = [key for key in dict.fromkeys((*pattern.keys, *scope.marks)) if key in relation.columns]
    if pattern.keys and not keys:
        # Keys that nothing binds still give no group over no rows.
        relation, keys = r.extend(relation, pattern.keys[0], n.Call("COALESCE")), [pattern.keys[0]]
    node = n.Group(relation.node, tuple(map(relation.columns.index, keys)), aggregates, relation.provenance)
    tokens = (None,) if relation.provenance else ()
    groups = Relation(node, (*keys, *results, *tokens), relation.bound.intersection(keys) | counts)
    if pattern.keys or not keys or scope.graphs is None:
        return groups
    of_nothing = Relation(n.Group(n.Values(()), (), aggregates), results, counts)
    return r.union([groups, r.join(r.minus(scope.graphs, groups, keys), of_nothing)])
