"""Physical nodes with names for their columns, and the operators that combine them by name.

Invariant: a provenance column has no name. Every operator here keeps those of the rows that it keeps, and none
lets them affect which rows there are. Nothing depends on how a variable is spelled.
"""

from collections.abc import Callable, Container, Iterable, Sequence
from typing import TypeAlias

from msgspec import Struct

from sparqlwatch.model import nodes as n
from sparqlwatch.query.algebra import Variable

Columns: TypeAlias = tuple[Variable | None, ...]
Needed: TypeAlias = frozenset[Variable] | None
"""The variables that anything above may read. None is all of them."""
Condition: TypeAlias = Callable[[Columns], n.Expression]


class Relation(Struct, frozen=True):
    """Rows agree on a `bound` column only if they are identical there, so joins may hash it."""

    node: n.Node
    columns: Columns
    bound: frozenset[Variable] = frozenset()

    @property
    def variables(self) -> list[Variable]:
        return [column for column in self.columns if column is not None]

    @property
    def provenance(self) -> tuple[int, ...]:
        return tuple(index for index, column in enumerate(self.columns) if column is None)

    def column(self, variable: Variable) -> n.Column:
        return n.Column(self.columns.index(variable))


UNIT = Relation(n.Values(((),)), ())
EMPTY = Relation(n.Values(()), ())


def also(needed: Needed, more: Iterable[Variable]) -> Needed:
    return None if needed is None else needed.union(more)


def project(relation: Relation, indexes: Sequence[int | None], columns: Columns) -> n.Node:
    """The node that has these columns of the relation."""
    node = relation.node
    if len(columns) == len(relation.columns) and all(index == place for place, index in enumerate(indexes)):
        return node
    if isinstance(node, n.Project):
        return n.Project(node.child, tuple(None if index is None else node.columns[index] for index in indexes))
    return n.Project(node, tuple(indexes))


def arrange(relation: Relation, variables: Sequence[Variable], provenance: int | None = None) -> Relation:
    """Exactly these variables, and then the provenance columns: all of them, or else this many."""
    places = {column: index for index, column in enumerate(relation.columns)}
    tokens: list[int | None] = [*relation.provenance]
    if provenance is not None:
        tokens = (tokens + [None] * provenance)[:provenance]
    columns = (*variables, *[None] * len(tokens))
    node = project(relation, [*map(places.get, variables), *tokens], columns)
    return Relation(node, columns, relation.bound.intersection(variables))


def prune(relation: Relation, needed: Container[Variable] | None) -> Relation:
    if needed is None:
        return relation
    variables = relation.variables
    kept = [variable for variable in variables if variable in needed]
    return relation if len(kept) == len(variables) else arrange(relation, kept)


def drop(relation: Relation, variables: Iterable[Variable]) -> Relation:
    return prune(relation, set(relation.variables).difference(variables))


def rename(relation: Relation, names: dict[Variable, Variable]) -> Relation:
    columns = tuple(column and names.get(column, column) for column in relation.columns)
    return Relation(relation.node, columns, frozenset(names.get(v, v) for v in relation.bound))


def duplicate(relation: Relation, copies: dict[Variable, Variable]) -> Relation:
    """With a copy of some columns. Joins compare copies by identity, also where they are unbound."""
    indexes = [*range(len(relation.columns)), *map(relation.columns.index, copies)]
    columns = (*relation.columns, *copies.values())
    return Relation(project(relation, indexes, columns), columns, relation.bound.union(copies.values()))


def where(relation: Relation, condition: n.Expression) -> Relation:
    return Relation(n.Filter(relation.node, condition), relation.columns, relation.bound)


def extend(relation: Relation, variable: Variable, value: n.Expression) -> Relation:
    """Bind a variable. If the relation has it already, keep the rows in which the two are compatible."""
    options = value.arguments if isinstance(value, n.Call) and value.function == "COALESCE" else (value,)
    certain = any(
        isinstance(option, n.Constant)
        or (isinstance(option, n.Column) and relation.columns[option.index] in relation.bound)
        for option in options
    )
    bound = relation.bound | {variable} if certain else relation.bound
    if variable not in relation.columns:
        return Relation(n.Extend(relation.node, value), (*relation.columns, variable), bound)
    old = relation.column(variable)
    merged = n.Call("COALESCE", (old, value))
    agree = n.Call("SAMETERM", (merged, n.Call("COALESCE", (value, old))))
    node = n.Extend(n.Filter(relation.node, n.Call("||", (agree, unbound(old)))), merged)
    width = len(relation.columns)
    return Relation(
        n.Project(node, tuple(width if i == old.index else i for i in range(width))), relation.columns, bound
    )


def unify(relation: Relation, temporary: Variable, variable: Variable) -> Relation:
    """Give a column the name of a variable that the relation may have already."""
    if variable not in relation.columns:
        return rename(relation, {temporary: variable})
    return drop(extend(relation, variable, relation.column(temporary)), [temporary])


def unbound(column: n.Column) -> n.Expression:
    return n.Call("!", (n.Call("BOUND", (column,)),))


def connect(operator: str, operands: Sequence[n.Expression]) -> n.Expression:
    return operands[0] if len(operands) == 1 else n.Call(operator, tuple(operands))


def union(relations: Sequence[Relation]) -> Relation:
    if len(relations) <= 1:
        return relations[0] if relations else EMPTY
    variables = list(dict.fromkeys(variable for relation in relations for variable in relation.variables))
    tokens = max(len(relation.provenance) for relation in relations)
    branches = [arrange(relation, variables, tokens) for relation in relations]
    bound = frozenset.intersection(*(branch.bound for branch in branches))
    return Relation(n.Union(tuple(branch.node for branch in branches)), branches[0].columns, bound)


def distinct(relation: Relation) -> Relation:
    variables = relation.variables
    relation = arrange(relation, variables)
    provenance = relation.provenance
    columns = relation.columns[: len(variables) + bool(provenance)]
    return Relation(n.Distinct(relation.node, len(variables), provenance), columns, relation.bound)


def values_of(relation: Relation, variables: Sequence[Variable]) -> Relation:
    """The distinct values of some variables, with no provenance."""
    return distinct(arrange(relation, variables, provenance=0))


def join(left: Relation, right: Relation, needed: Needed = None) -> Relation:
    if left.node == UNIT.node or right.node == UNIT.node:
        return right if left.node == UNIT.node else left
    on, columns = _match(left, right, needed)
    return Relation(n.Join(left.node, right.node, on), columns, left.bound | right.bound.intersection(columns))


def left_join(left: Relation, right: Relation, needed: Needed, condition: Condition | None) -> Relation:
    on, columns = _match(left, right, needed)
    if condition is not None:
        on = n.On(on.keys, on.loose, on.carry, condition(columns))
    return Relation(n.LeftJoin(left.node, right.node, on), columns, left.bound)


def exists(left: Relation, right: Relation, answer: Variable) -> Relation:
    on, _ = _match(left, right, frozenset())
    node = n.Exists(left.node, right.node, n.On(on.keys, on.loose))
    return Relation(node, (*left.columns, answer), left.bound | {answer})


def minus(left: Relation, right: Relation, shared: Container[Variable]) -> Relation:
    """Remove the rows that have a compatible one on the right, with which they both bind one of `shared`."""
    on, _ = _match(left, right, frozenset())
    overlaps = [pair for pair in on.loose if left.columns[pair[0]] in shared]
    if any(left.columns[column] in shared for column, _ in on.keys) or (not on.keys and overlaps == list(on.loose)):
        return Relation(n.Minus(left.node, right.node, n.On(on.keys, on.loose)), left.columns, left.bound)
    if not overlaps:
        return left
    # The merged row hides which side bound a column, so the condition reads a copy from each.
    width, count = len(left.columns), len(overlaps)
    copied = n.Project(left.node, (*range(width), *(column for column, _ in overlaps)))
    both = [
        n.Call("&&", tuple(n.Call("BOUND", (n.Column(width + i + side),)) for side in (0, count))) for i in range(count)
    ]
    on = n.On(on.keys, on.loose, tuple(column for _, column in overlaps), connect("||", both))
    return Relation(n.Project(n.Minus(copied, right.node, on), tuple(range(width))), left.columns, left.bound)


def _match(left: Relation, right: Relation, needed: Needed) -> tuple[n.On, Columns]:
    """Keys are in the order of the right side's columns, so all joins with one input can share its index."""
    keys, loose, carry = [], [], []
    for index, column in enumerate(right.columns):
        if column is not None and column in left.columns:
            pair = (left.columns.index(column), index)
            if column in left.bound and column in right.bound:
                keys.append(pair)
            else:
                loose.append(pair)
        elif column is None or needed is None or column in needed:
            carry.append(index)
    return n.On(tuple(keys), tuple(loose), tuple(carry)), (*left.columns, *(right.columns[index] for index in carry))
