"""What an event must hold for a plan to have any solution on it.

Law: an event with a solution meets every *link*, and it meets a link by having a triple that fits one of the link's
*needs*. The converse is not claimed. So OPTIONAL, negation and ungrouped aggregates add no link, and a UNION adds
one that any of its branches can meet.
"""

from collections.abc import Iterator
from decimal import Decimal
from functools import reduce
from math import inf
from typing import NamedTuple, TypeAlias

from sparqlwatch.model import nodes
from sparqlwatch.model.inputs import Matched, Pattern
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.expressions.values import value_of

_LARGEST = 3e38
_MOST_TERMS = 64
_MOST_LINKS = 16
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "SAMETERM": "SAMETERM"}


class Range(NamedTuple):
    low: float
    high: float


class Need(NamedTuple):
    """A triple with these constants (subject, predicate, object, event), whose object may have to be in a range."""

    terms: tuple[Term | None, ...]
    within: Range | None = None


Link: TypeAlias = tuple[Need, ...]
_Limits: TypeAlias = dict[int, Range | frozenset[Term]]
"""By column: it is bound, to a number in the range or to one of the terms."""


def number_of(term: Term) -> float | None:
    """Clamped to where xsd:float is finite, as promotion to that type makes larger numbers equal."""
    value = value_of(term)
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal) or value != value:
        return None
    return float(_LARGEST if value > _LARGEST else -_LARGEST if value < -_LARGEST else value)


def links_of(registration: Registration) -> list[Link]:
    """The most specific come first."""
    try:
        links = _Analysis(registration).links(registration.plan.output.node, {})
    except RecursionError:
        return []
    return sorted(dict.fromkeys(links), key=_specificity, reverse=True)[:_MOST_LINKS]


def _specificity(link: Link) -> int:
    return min((sum(term is not None for term in terms) + (within is not None) for terms, within in link), default=5)


class _Analysis:
    def __init__(self, registration: Registration) -> None:
        plan = registration.plan
        patterns = {source.id: source.pattern for source in plan.inputs if isinstance(source, Matched)}
        self._subplans = {subplan.id: subplan.node for subplan in plan.subplans}
        self._patterns = {operand.id: patterns[operand.input] for operand in plan.operands if operand.input in patterns}
        self._tables: dict[str, int | None] = {}
        self._widths: dict[nodes.Node, int | None] = {}
        for operand in plan.operands:
            if operand.id in self._patterns:
                columns = {part for part in _places(self._patterns[operand.id]) if isinstance(part, int)}
                self._tables[operand.id] = len(columns) + operand.provenance
            elif rows := registration.static_rows.get(operand.input):
                self._tables[operand.id] = len(rows[0][0])

    def links(self, node: nodes.Node, limits: _Limits) -> list[Link]:
        """What it takes for the node to have a row within these limits."""
        match node:
            case nodes.Scan(table) if table in self._subplans:
                return self.links(self._subplans[table], limits)
            case nodes.Scan(table) if table in self._patterns:
                return list(_pattern_links(self._patterns[table], limits))
            case nodes.Filter(child, condition) | nodes.TimeFilter(child, condition):
                return self.links(child, _both(limits, _limits_of(condition)))
            case nodes.Project(child, columns) | nodes.Group(child, columns) if columns or isinstance(
                node, nodes.Project
            ):
                return self.links(child, _moved(limits, dict(enumerate(columns))))
            case nodes.Extend(child) | nodes.Exists(child):
                return self.links(child, _below(limits, self._width(child)))
            case nodes.Distinct(child, width):
                return self.links(child, _below(limits, width))
            case nodes.Slice(child) | nodes.Minus(child):
                return self.links(child, limits)
            case nodes.Closure(child):
                return self.links(child, {})
            case nodes.Union(children):
                branches = [self.links(child, limits) for child in children]
                best = [max(links, key=_specificity) for links in branches if links]
                return [tuple(need for link in best for need in link)] if len(best) == len(branches) else []
            case nodes.Join() | nodes.LeftJoin():
                return self._join_links(node, limits)
        return []

    def _join_links(self, node: nodes.Join | nodes.LeftJoin, limits: _Limits) -> list[Link]:
        on, width = node.on, self._width(node.left)
        inner = isinstance(node, nodes.Join)
        if inner and on.condition is not None:
            limits = _both(limits, _limits_of(on.condition))
        loose = {column for column, _ in on.loose}
        links = self.links(node.left, {c: limit for c, limit in _below(limits, width).items() if c not in loose})
        if inner:
            carried = {} if width is None else dict(enumerate(on.carry, width))
            links += self.links(node.right, _moved(limits, {**dict(on.keys), **carried}))
        return links

    def _width(self, node: nodes.Node) -> int | None:
        """None where it cannot be told, as for a table with no rows."""
        if node not in self._widths:
            self._widths[node] = self._measure(node)
        return self._widths[node]

    def _measure(self, node: nodes.Node) -> int | None:
        match node:
            case nodes.Scan(table):
                return self._width(self._subplans[table]) if table in self._subplans else self._tables.get(table)
            case nodes.Values(rows):
                return len(rows[0]) if rows else None
            case nodes.Project():
                return len(node.columns)
            case nodes.Distinct():
                return node.width + bool(node.provenance)
            case nodes.Group():
                return len(node.keys) + len(node.aggregates) + bool(node.provenance)
            case nodes.Closure():
                return 2 + node.scope + bool(node.provenance)
            case nodes.Union(children):
                return next((width for width in map(self._width, children) if width is not None), None)
            case nodes.Join(child, _, on) | nodes.LeftJoin(child, _, on):
                added = len(on.carry)
            case nodes.Extend(child) | nodes.Exists(child):
                added = 1
            case nodes.Filter(child) | nodes.TimeFilter(child) | nodes.Slice(child) | nodes.Minus(child):
                added = 0
        width = self._width(child)
        return None if width is None else width + added


def _places(pattern: Pattern) -> tuple[Term | int | None, ...]:
    return pattern.subject, pattern.predicate, pattern.object, pattern.graph


def _pattern_links(pattern: Pattern, limits: _Limits) -> Iterator[Link]:
    places = _places(pattern)
    options: list[tuple[Term | None, ...]] = [()]
    for part in places:
        limit = limits.get(part) if isinstance(part, int) else None
        fits = isinstance(limit, frozenset) and len(limit) * len(options) <= _MOST_TERMS
        terms = sorted(map(str, limit or ())) if fits else [part if isinstance(part, str) else None]
        options = [(*option, term) for option in options for term in terms]
    limit = limits.get(pattern.object) if isinstance(pattern.object, int) else None
    within = limit if isinstance(limit, Range) else None
    if within or all(any(option) for option in options):
        yield tuple(Need(option, within) for option in options)


def _below(limits: _Limits, width: int | None) -> _Limits:
    return {column: limit for column, limit in limits.items() if column < (width or 0)}


def _moved(limits: _Limits, targets: dict[int, int | None]) -> _Limits:
    return {target: limit for column, limit in limits.items() if (target := targets.get(column)) is not None}


def _both(one: _Limits, other: _Limits) -> _Limits:
    merged = one | other
    for column in one.keys() & other.keys():
        first, second = one[column], other[column]
        if isinstance(first, Range) and isinstance(second, Range):
            merged[column] = Range(max(first.low, second.low), min(first.high, second.high))
    return merged


def _either(one: _Limits, other: _Limits) -> _Limits:
    merged: _Limits = {}
    for column in one.keys() & other.keys():
        first, second = one[column], other[column]
        if isinstance(first, Range) and isinstance(second, Range):
            merged[column] = Range(min(first.low, second.low), max(first.high, second.high))
        elif isinstance(first, frozenset) and isinstance(second, frozenset):
            merged[column] = first | second
    return merged


def _limits_of(condition: nodes.Expression) -> _Limits:
    """What must hold where the condition is true."""
    match condition:
        case nodes.Call("&&", arguments):
            return reduce(_both, map(_limits_of, arguments), {})
        case nodes.Call("||", arguments) if arguments:
            return reduce(_either, map(_limits_of, arguments))
        case nodes.Call("IN", (tested, *choices)) if choices:
            return reduce(_either, (_limits_of(nodes.Call("=", (tested, choice))) for choice in choices))
        case nodes.Call(relation, (nodes.Constant(term), nodes.Column(column))) if relation in _MIRRORED:
            return _compared(column, _MIRRORED[relation], term)
        case nodes.Call(relation, (nodes.Column(column), nodes.Constant(term))) if relation in _MIRRORED:
            return _compared(column, relation, term)
    return {}


def _compared(column: int, relation: str, term: Term) -> _Limits:
    if term[0] != "_" and (
        relation == "SAMETERM" or (relation == "=" and term[-1] == (">" if term[0] == "<" else '"'))
    ):
        return {column: frozenset([term])}
    if (number := number_of(term)) is None:
        return {}
    # A comparison may round both sides to single precision.
    slack = abs(number) * 1e-6 + 1e-37
    return {column: Range(-inf if "<" in relation else number - slack, inf if ">" in relation else number + slack)}
