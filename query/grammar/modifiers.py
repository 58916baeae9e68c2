"""Grouping, select expressions and solution modifiers (sections 18.2.4 and 18.2.5)."""

from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from sparqlwatch.query import algebra as a
from sparqlwatch.query.grammar.expressions import refuse_aggregates
from sparqlwatch.query.grammar.limits import check_depth, check_width
from sparqlwatch.query.grammar.problem import Problem
from sparqlwatch.query.traversal import connect, in_scope, join, visible


class Item(NamedTuple):
    """`?variable` in SELECT has no expression. A key of GROUP BY with no AS has no variable."""

    expression: a.Expression | None
    variable: a.Variable | None
    offset: int
    bare: bool = False
    """Whether it is written as Virtuoso allows: with no brackets around AS, or with no AS."""


class Selection(NamedTuple):
    uniqueness: str | None
    items: list[Item] | None
    """None for `*`."""
    offset: int


class Modifiers(NamedTuple):
    keys: list[Item]
    having: list[a.Expression]
    order: list[a.OrderKey]
    slice: tuple[int, int | None]
    values: a.Values | None


class _Aggregates:
    """Takes the aggregates out of expressions, and leaves a hidden variable for each."""

    def __init__(self, fresh: Callable[[], a.Variable]) -> None:
        self._fresh = fresh
        self.found: dict[a.Aggregate, a.Variable] = {}

    def extract(self, expression: a.Expression) -> a.Expression:
        check_depth(expression)
        return self._replace(expression)

    def _replace(self, expression: a.Expression) -> a.Expression:
        if isinstance(expression, a.Aggregate):
            return self.found.setdefault(expression, self._fresh())
        if isinstance(expression, a.Call):
            return replace(expression, arguments=tuple(map(self._replace, expression.arguments)))
        return expression


def _check_grouped(expression: a.Expression, scope: set[a.Variable], offset: int) -> None:
    """A vendor's function may be an aggregate, so its arguments are free."""
    if isinstance(expression, a.Variable) and expression not in scope:
        name = f"?{expression.name}"
        raise Problem(f"{name} is selected but not grouped: add it to GROUP BY, or select SAMPLE({name})", offset)
    if isinstance(expression, a.Call) and not expression.is_extension:
        for argument in expression.arguments:
            _check_grouped(argument, scope, offset)


def _grouped(pattern: a.Pattern, items: list[Item], fresh: Callable[[], a.Variable]) -> a.Group:
    keys = []
    scope = set(in_scope(pattern))
    for expression, variable, offset, _ in items:
        assert expression is not None
        refuse_aggregates(expression, "GROUP BY", offset)
        if isinstance(expression, a.Variable) and variable in (None, expression):
            keys.append(expression)
            continue
        if variable is not None and variable in scope:
            raise Problem(f"GROUP BY cannot assign ?{variable.name}: it is already in use", offset)
        keys.append(variable or fresh())
        scope.add(keys[-1])
        pattern = a.Extend(pattern, keys[-1], expression, inline=True)
    return a.Group(pattern, tuple(dict.fromkeys(keys)), ())


def _selected(
    pattern: a.Pattern, items: list[Item], grouped: bool, may_reassign: bool
) -> tuple[a.Pattern, tuple[a.Variable, ...]]:
    scope = set(in_scope(pattern)) if grouped or any(item.expression for item in items) else set()
    variables: dict[a.Variable, None] = {}
    for expression, variable, offset, _ in items:
        assert variable is not None
        if grouped:
            _check_grouped(expression or variable, scope, offset)
        if expression is not None:
            if (variable in scope and not may_reassign) or variable in variables:
                raise Problem(f"SELECT cannot assign ?{variable.name}: it is already in use", offset)
            pattern = (a.Reassign if variable in scope else a.Extend)(pattern, variable, expression, inline=True)
            scope.add(variable)
        variables[variable] = None
    return pattern, tuple(variables)


def modified(
    pattern: a.Pattern,
    selection: Selection | None,
    modifiers: Modifiers,
    fresh: Callable[[], a.Variable],
    may_reassign: bool,
) -> a.Pattern:
    """The pattern of a whole query or subquery. The forms other than SELECT have no `selection`."""
    items = (selection and selection.items) or []
    check_width(max(len(items), len(modifiers.keys), len(modifiers.order)), "items in SELECT, GROUP BY or ORDER BY")
    aggregates = _Aggregates(fresh)
    items = [
        item._replace(
            expression=item.expression and aggregates.extract(item.expression),
            variable=item.variable or a.Variable(a.unnamed_column(place)),
        )
        for place, item in enumerate(items)
    ]
    having = [aggregates.extract(condition) for condition in modifiers.having]
    order = tuple(a.OrderKey(aggregates.extract(key.expression), key.descending) for key in modifiers.order)

    keys = modifiers.keys
    if aggregates.found and not keys and any(item.bare for item in items):
        # Virtuoso groups by the variables that are selected beside an aggregate.
        keys = [Item(item.variable, None, item.offset) for item in items if item.expression is None]
    grouped = bool(keys or aggregates.found)
    if grouped:
        found = tuple((variable, aggregate) for aggregate, variable in aggregates.found.items())
        pattern = replace(_grouped(pattern, keys, fresh), aggregates=found)
    if having:
        pattern = a.Filter(pattern, connect("&&", having))
    if modifiers.values is not None:
        pattern = join((pattern, replace(modifiers.values, trailing=True)))
    variables: tuple[a.Variable, ...] = ()
    if items:
        pattern, variables = _selected(pattern, items, grouped, may_reassign)
    elif selection:
        if grouped:
            raise Problem("SELECT * cannot be used with GROUP BY or aggregates: name the variables", selection.offset)
        variables = visible(pattern)
    if order:
        pattern = a.OrderBy(pattern, order)
    if selection:
        pattern = a.Project(pattern, variables)
        if selection.uniqueness:
            pattern = a.Distinct(pattern) if selection.uniqueness == "DISTINCT" else a.Reduced(pattern)
    return pattern if modifiers.slice == (0, None) else a.Slice(pattern, *modifiers.slice)
