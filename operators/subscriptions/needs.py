"""What an event must hold for a plan to have any solution on it.

Law: an event with a solution meets every *link*, and it meets a link by having a triple that fits one of the link's
*needs*. The converse is not claimed. So OPTIONAL, negation and ungrouped aggregates add no link, and a UNION adds
one that any of its branches can meet.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from sparqlwatch.model import nodes
from sparqlwatch.model.inputs import Matched, Pattern
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.circuit.bounds import Bounds, Range, both, bounds_of

_MOST_TERMS = 64
_MOST_LINKS = 16


class Need(NamedTuple):
    """A triple with these constants (subject, predicate, object, event), whose object may have to be in a range."""

    terms: tuple[Term | None, ...]
    within: Range | None = None


Link: TypeAlias = tuple[Need, ...]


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
                columns = {part for part in self._patterns[operand.id].places if isinstance(part, int)}
                self._tables[operand.id] = len(columns) + operand.provenance
            elif rows := registration.static_rows.get(operand.input):
                self._tables[operand.id] = len(rows[0][0])

    def links(self, node: nodes.Node, limits: Bounds) -> list[Link]:
        """What it takes for the node to have a row within these limits."""
        match node:
            case nodes.Scan(table) if table in self._subplans:
                return self.links(self._subplans[table], limits)
            case nodes.Scan(table) if table in self._patterns:
                return list(_pattern_links(self._patterns[table], limits))
            case nodes.Filter(child, condition) | nodes.TimeFilter(child, condition):
                return self.links(child, both(limits, bounds_of(condition)))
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

    def _join_links(self, node: nodes.Join | nodes.LeftJoin, limits: Bounds) -> list[Link]:
        on, width = node.on, self._width(node.left)
        inner = isinstance(node, nodes.Join)
        if inner and on.condition is not None:
            limits = both(limits, bounds_of(on.condition))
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


def _pattern_links(pattern: Pattern, limits: Bounds) -> Iterator[Link]:
    places = pattern.places[:4]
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


def _below(limits: Bounds, width: int | None) -> Bounds:
    return {column: limit for column, limit in limits.items() if column < (width or 0)}


def _moved(limits: Bounds, targets: dict[int, int | None]) -> Bounds:
    return {target: limit for column, limit in limits.items() if (target := targets.get(column)) is not None}
