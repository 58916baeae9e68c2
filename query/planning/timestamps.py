"""C-SPARQL's `f:timestamp(?s, ?p, ?o)`: the milliseconds of the newest event in the window that has this triple."""

from collections.abc import Callable

from msgspec.structs import replace

from sparqlwatch.model.errors import QueryError
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t

TIMESTAMP = "<http://larkc.eu/csparql/sparql/jena/ext#timestamp>"


class Stamped(a.Graph, frozen=True):
    """`pattern` is one triple, and `name` gets the milliseconds of each event that has it."""


def join_timestamps(pattern: a.Pattern, fresh: Callable[[], a.Variable]) -> a.Pattern:
    """Each call becomes a variable, which an OPTIONAL below its operator binds."""
    if isinstance(pattern, a.Service):
        return pattern
    pattern = t.map_children(pattern, lambda child: join_timestamps(child, fresh))
    parts = (part for expression in t.expressions(pattern) for part in t.subexpressions(expression))
    calls = {part: fresh() for part in parts if isinstance(part, a.Call) and part.function == TIMESTAMP}
    if not calls:
        return pattern

    def named(expression: a.Expression) -> a.Expression:
        if isinstance(expression, a.Call):
            return calls.get(expression) or replace(expression, arguments=tuple(map(named, expression.arguments)))
        return expression

    def stamped(child: a.Pattern, wanted: list[a.Call]) -> a.Pattern:
        for call in wanted:
            child = a.LeftJoin(child, _newest(call, t.certainly_bound(child), calls[call], fresh()), None)
        return child

    match pattern:
        case a.LeftJoin(left, right, condition) if condition:
            on_left = [call for call in calls if t.mentioned(call) <= t.certainly_bound(left)]
            on_right = [call for call in calls if call not in on_left]
            return a.LeftJoin(stamped(left, on_left), stamped(right, on_right), named(condition))
        case a.Filter(child, condition):
            return a.Filter(stamped(child, list(calls)), named(condition))
        case a.Extend(child, _, expression):
            return replace(pattern, pattern=stamped(child, list(calls)), expression=named(expression))
        case a.OrderBy(child, keys):
            return a.OrderBy(
                stamped(child, list(calls)), tuple(replace(k, expression=named(k.expression)) for k in keys)
            )
    assert isinstance(pattern, a.Group)
    aggregates = tuple((v, replace(g, argument=g.argument and named(g.argument))) for v, g in pattern.aggregates)
    return a.Group(stamped(pattern.pattern, list(calls)), pattern.keys, aggregates)


def _newest(call: a.Call, bound: frozenset[a.Variable], newest: a.Variable, each: a.Variable) -> a.Pattern:
    slots = [part.term if isinstance(part, a.Constant) else part for part in call.arguments]
    usable = [slot for slot in slots if isinstance(slot, str) or (isinstance(slot, a.Variable) and slot in bound)]
    if len(slots) != 3 or len(usable) != 3:
        raise QueryError(
            "f:timestamp takes the subject, predicate and object of a triple: each a constant, or a variable that "
            "every solution binds"
        )
    keys = tuple(dict.fromkeys(slot for slot in usable if isinstance(slot, a.Variable)))
    times = Stamped(each, a.Bgp((a.Triple(usable[0], usable[1], usable[2]),)))
    return a.Project(a.Group(times, keys, ((newest, a.Aggregate("MAX", each)),)), (*keys, newest))
