"""Moves each conjunct of a FILTER down to the smallest pattern that surely binds its variables.

A SERVICE that the user wrote stays as it is, so that queries with different filters around it still share it.
"""

from typing import NamedTuple

from msgspec.structs import replace

from sparqlwatch.model.functions import SALTED
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.planning.placement import Part, reads_dataset

_MOST_COPIED = 64
"""Terms and operators, of the conjuncts that each branch of a UNION is given."""


class _Conjunct(NamedTuple):
    condition: a.Expression
    reads: frozenset[a.Variable]


def push_filters(pattern: a.Pattern) -> a.Pattern:
    return _push(pattern, [], in_exists=False)


def is_salted(expression: a.Expression) -> bool:
    """Whether its value depends on the whole row, and not only on the variables that it names."""
    return any(isinstance(part, a.Call) and part.function in SALTED for part in t.subexpressions(expression))


def is_plain(expression: a.Expression) -> bool:
    """Whether it is a function of its variables alone."""
    return not is_salted(expression) and not _patterns(expression) and not t.calls(expression, "NOW")


def _patterns(expression: a.Expression) -> list[a.Pattern]:
    return [part.pattern for part in t.subexpressions(expression) if isinstance(part, a.Exists)]


def _push(pattern: a.Pattern, pending: list[_Conjunct], in_exists: bool) -> a.Pattern:
    operands = t.children(pattern)
    down: dict[int, list[_Conjunct]] = {}
    """By the identity of an operand."""

    def offer(operand: a.Pattern, conjuncts: list[_Conjunct]) -> list[_Conjunct]:
        bound = t.certainly_bound(operand) if conjuncts else frozenset()
        down.setdefault(id(operand), []).extend(c for c in conjuncts if c.reads <= bound)
        return [c for c in conjuncts if not c.reads <= bound]

    match pattern:
        case Part():
            return _enter(pattern, pending, in_exists)
        case a.Service() | a.Bgp() | a.Path() | a.Values():
            return _filter(pattern, pending)
        case a.Filter(child, condition):
            own = _conjuncts(condition, frozenset(t.in_scope(child)))
            # What lies above a filter on NOW cannot run in buckets.
            fixed = [c for c in own if not _can_move(c.condition) or t.calls(c.condition, "NOW")]
            moved = _push(child, pending + [c for c in own if c not in fixed], in_exists)
            return _filter(moved, [c._replace(condition=_push_within(c.condition)) for c in fixed])
        case a.Union() if sum(1 for c in pending for _ in t.subexpressions(c.condition)) <= _MOST_COPIED:
            down, pending = dict.fromkeys(map(id, operands), pending), []
        case a.Join():
            for operand in operands:
                pending = offer(operand, pending)
        case a.LeftJoin(left, right, condition):
            pending = offer(left, pending)
            own = _conjuncts(condition, frozenset(t.in_scope(pattern))) if condition and left is not right else []
            if own:
                kept = offer(right, [c for c in own if _can_move(c.condition)])
                kept += [c for c in own if not _can_move(c.condition)]
                pattern = a.LeftJoin(left, right, t.connect("&&", [c.condition for c in kept]) if kept else None)
        case a.Minus() | a.Extend():
            pending = offer(operands[0], pending)
        case a.Graph() | a.Window():
            fixed = [c for c in pending if not is_plain(c.condition)]
            pending = offer(operands[0], [c for c in pending if is_plain(c.condition)]) + fixed

    def visit(child: a.Pattern) -> a.Pattern:
        is_operand = any(child is operand for operand in operands[:2]) or isinstance(pattern, a.Join | a.Union)
        conjuncts = down.get(id(child), []) if isinstance(pattern, a.Union) else down.pop(id(child), [])
        return _push(child, conjuncts, in_exists or not is_operand)

    return _filter(t.map_children(pattern, visit), pending)


def _conjuncts(condition: a.Expression, in_scope: frozenset[a.Variable]) -> list[_Conjunct]:
    return [_Conjunct(part, t.mentioned(part) & in_scope) for part in t.conjuncts(condition)]


def _can_move(condition: a.Expression) -> bool:
    """An EXISTS moves only if an endpoint might evaluate it, since it costs less after a selective join."""
    return not is_salted(condition) and all(_site(pattern) for pattern in _patterns(condition))


def _site(pattern: a.Pattern) -> tuple[a.Slot, a.Dataset] | None:
    """The one endpoint that answers all of the pattern, if the planner chose it."""
    sites = {
        (part.endpoint, part.dataset) if isinstance(part, Part) else None
        for part in t.walk(pattern, into_services=False)
        if isinstance(part, a.Service | a.Window)
    }
    return sites.pop() if len(sites) == 1 and not reads_dataset(pattern) else None


def _enter(part: Part, pending: list[_Conjunct], in_exists: bool) -> a.Pattern:
    """Let the endpoint evaluate the conjuncts that mean the same there."""
    bound = t.certainly_bound(part)
    inside: list[_Conjunct] = []
    outside: list[_Conjunct] = []
    for conjunct in pending:
        condition = conjunct.condition
        same = (
            (t.mentioned(condition) if in_exists else conjunct.reads) <= bound
            and all(_site(pattern) == (part.endpoint, part.dataset) for pattern in _patterns(condition))
            and not t.calls(condition, "NOW")
        )
        (inside if same else outside).append(conjunct)
    if inside:
        condition = t.connect("&&", [conjunct.condition for conjunct in inside])
        unwrapped = t.map_children(a.Filter(a.Bgp(), condition), _unwrap)
        part = replace(part, pattern=replace(unwrapped, pattern=part.pattern))
    return _filter(part, outside)


def _unwrap(pattern: a.Pattern) -> a.Pattern:
    return pattern.pattern if isinstance(pattern, Part) else t.map_children(pattern, _unwrap)


def _push_within(condition: a.Expression) -> a.Expression:
    (pushed,) = t.expressions(t.map_children(a.Filter(a.Bgp(), condition), lambda p: _push(p, [], in_exists=True)))
    return pushed


def _filter(pattern: a.Pattern, conjuncts: list[_Conjunct]) -> a.Pattern:
    return a.Filter(pattern, t.connect("&&", [c.condition for c in conjuncts])) if conjuncts else pattern
