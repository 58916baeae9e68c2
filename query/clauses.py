"""Canonical clauses: what is sent to an endpoint.

Texts that differ only in variable names, prefixes, blank node labels, spacing or comments give equal clauses.
Nothing else is normalised, since the order of patterns and the spelling of literals matter to real endpoints.
"""

from collections.abc import Collection
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.events import TRIPLE_VARIABLES
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.nodes import SortKey
from sparqlwatch.query import algebra as a
from sparqlwatch.query.traversal import certainly_bound, expressions, in_scope, is_repeatable, mentioned, subexpressions
from sparqlwatch.query.writer.names import CanonicalNames, Names, UserNames
from sparqlwatch.query.writer.queries import QueryWriter
from sparqlwatch.query.writer.selects import SelectParts, select_parts

_VALUES_MARK = "\0"
"""Stands where VALUES goes. No term can hold this character unescaped."""


class Remote(Struct, frozen=True):
    """A clause, and the user's variable for each of `clause.variables`. `order` is the ORDER BY of a whole query."""

    clause: Clause
    columns: tuple[a.Variable, ...]
    pattern: a.Pattern
    order: tuple[SortKey, ...] = ()


def pattern_clause(
    pattern: a.Pattern,
    endpoint: str | None,
    *,
    silent: bool = False,
    bound: Collection[a.Variable] = (),
    keep: Collection[a.Variable] | None = None,
    dataset: a.Dataset = a.Dataset(),  # noqa: B008
    base: str | None = None,
) -> Remote:
    """The clause that selects the pattern's solutions.

    Its columns are the variables in scope: the visible ones, or those in `keep`, and those in `bound`. At
    `values_at`, a VALUES block over `bound`, with distinct rows and no UNDEF, means a join with the pattern.
    """
    keys = frozenset(bound)
    columns = tuple(v for v in in_scope(pattern) if v in keys or (not v.hidden if keep is None else v in keep))
    names = CanonicalNames(pattern)
    writer = QueryWriter(names, pattern, exported=columns)

    parts = select_parts(pattern)
    is_select = parts.variables == columns and (not keys or _binds_within(parts, keys))
    if not is_select:
        parts = SelectParts(pattern)
    lines = writer.body(parts.where)
    if keys:
        lines = [_VALUES_MARK, *(lines if _may_lead(parts.where, keys) else [writer.block(lines)])]
    where = writer.where(parts, lines)
    if not is_select:
        position = {variable: index for index, variable in enumerate(names.given)}
        parts.variables = columns = tuple(sorted(columns, key=lambda variable: position.get(variable, len(position))))
    text = writer.complete([writer.selection(parts)], dataset, [where, *writer.modifiers(parts)], base)

    places = tuple(index for index, variable in enumerate(columns) if variable in keys)
    return Remote(_clause(endpoint, text, tuple(map(names, columns)), "select", silent, places), columns, pattern)


def query_clause(query: a.Query, endpoint: str) -> Remote:
    """The clause that is the whole query.

    The columns of a SELECT are its variables, and then any further keys of its ORDER BY.
    `order` is empty if asking for those keys would change the answer.
    """
    columns: tuple[a.Variable, ...] = ()
    order: tuple[SortKey, ...] = ()
    pattern = query.pattern
    if query.form == "select":
        pattern, columns, order = _with_sort_keys(pattern, unique=False)
    names: Names = CanonicalNames(pattern) if query.verbatim is None else UserNames()
    text = query.verbatim or QueryWriter(names, pattern).query(replace(query, pattern=pattern, operator=None))
    if query.form in ("construct", "describe"):
        return Remote(
            _clause(endpoint, text, TRIPLE_VARIABLES, "graph"), tuple(map(a.Variable, TRIPLE_VARIABLES)), pattern
        )
    form: Literal["select", "ask"] = "ask" if query.form == "ask" else "select"
    return Remote(_clause(endpoint, text, tuple(map(names, columns)), form), columns, pattern, order)


def _clause(
    endpoint: str | None,
    text: str,
    variables: tuple[str, ...],
    form: Literal["select", "ask", "graph"],
    silent: bool = False,
    bound: tuple[int, ...] = (),
) -> Clause:
    values_at = text.index(_VALUES_MARK) if bound else 0
    text = text.replace(_VALUES_MARK, "")
    identity = fingerprint(endpoint, text, silent, bound, values_at)
    return Clause(identity, endpoint, text, variables, form, silent, bound, values_at)


def _binds_within(parts: SelectParts, keys: frozenset[a.Variable]) -> bool:
    """Whether a join on `keys` may be done in the WHERE of this SELECT: each row then depends on one key alone."""
    if parts.offset or parts.limit is not None or (parts.group and not keys <= set(parts.group.keys)):
        return False
    if not keys.isdisjoint(parts.selected):
        return False
    may_aggregate = any(
        isinstance(part, a.Call) and part.is_extension
        for expression in parts.selected.values()
        for part in subexpressions(expression)
    )
    return not may_aggregate and keys <= certainly_bound(parts.where)


def _may_lead(pattern: a.Pattern, keys: frozenset[a.Variable]) -> bool:
    """Whether VALUES may be the first line of the pattern's own group.

    FILTER, OPTIONAL, MINUS and BIND see all that is before them, so they must not see a key that was unbound.
    """
    while True:
        if isinstance(pattern, a.Join):
            pattern = pattern.patterns[0]
            continue
        if isinstance(pattern, a.Filter | a.Extend):
            before, seen = pattern.pattern, {pattern.variable} if isinstance(pattern, a.Extend) else set()
        elif isinstance(pattern, a.LeftJoin | a.Minus):
            before, seen = pattern.left, set(mentioned(pattern.right))
        else:
            return True
        seen.update(*map(mentioned, expressions(pattern)))
        if not keys & seen <= certainly_bound(before):
            return False
        pattern = before


def _with_sort_keys(pattern: a.Pattern, unique: bool) -> tuple[a.Pattern, tuple[a.Variable, ...], tuple[SortKey, ...]]:
    """A SELECT that also projects its sort keys, its columns, and the order over them."""
    if isinstance(pattern, a.Slice | a.Distinct | a.Reduced):
        child, columns, order = _with_sort_keys(pattern.pattern, unique or not isinstance(pattern, a.Slice))
        return replace(pattern, pattern=child), columns, order
    assert isinstance(pattern, a.Project)
    if not isinstance(pattern.pattern, a.OrderBy):
        return pattern, pattern.variables, ()

    parts = select_parts(pattern)
    body, variables = pattern.pattern.pattern, list(pattern.variables)
    readable = set(variables) if unique else set(in_scope(body)) if parts.group else None
    column_of: dict[a.Expression, int] = {expression: variables.index(v) for v, expression in parts.selected.items()}
    column_of |= {variable: index for index, variable in enumerate(variables)}
    # Nothing binds the others. Selecting one would have Wikibase's label service bind it, and change the order.
    known = {*variables, *in_scope(body)}
    keys = [key for key in parts.order if not isinstance(key.expression, a.Variable) or key.expression in known]
    for key in keys:
        if key.expression not in column_of:
            if not is_repeatable(key.expression) or not (readable is None or mentioned(key.expression) <= readable):
                return pattern, pattern.variables, ()
            column_of[key.expression] = len(variables)
            if isinstance(key.expression, a.Variable) and not key.expression.hidden:
                variables.append(key.expression)
            else:
                variables.append(a.Variable(f".order{len(variables)}"))
                body = a.Extend(body, variables[-1], key.expression, inline=True)
    order = tuple(SortKey(column_of[key.expression], key.descending) for key in keys)
    return a.Project(a.OrderBy(body, parts.order), tuple(variables)), tuple(variables), order
