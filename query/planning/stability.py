"""What in a clause may give another answer on the same data, and so a change at every poll."""

from collections.abc import Iterator

from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t

_AT_EACH_POLL = "a new value at each poll, and each is reported as a change"
_CAUSES = {
    "SAMPLE": "SAMPLE, so the endpoint may choose another value at each poll, and each such choice is reported as a "
    "change: MIN or MAX is steady",
    "GROUP_CONCAT": "a GROUP_CONCAT whose members cannot be told apart in the answer, so another order of them is "
    "reported as a change",
    "NOW": "NOW, which is the endpoint's clock: it is read only at a poll, and a value that is computed from it is "
    "reported as a change each time",
    **{name: f"{name}, which gives {_AT_EACH_POLL}" for name in ("RAND", "UUID", "STRUUID")},
}
_UNORDERED_SLICE = (
    "LIMIT or OFFSET without ORDER BY, so the endpoint may choose other rows at each poll, and each such choice is "
    "reported as a change"
)


def concatenations(pattern: a.Pattern) -> dict[a.Variable, str]:
    """The variables that hold a GROUP_CONCAT in no set order, each with its separator."""
    return dict(_concatenations(pattern).values())


def unsteady_parts(pattern: a.Pattern, columns: tuple[a.Variable, ...]) -> Iterator[str]:
    """Each as the end of the sentence "the clause has ..."."""
    parts = list(t.walk(pattern))
    if any(map(_is_unordered_slice, parts)):
        yield _UNORDERED_SLICE
    read = {v for part in parts if isinstance(part, a.Extend) for v in t.mentioned(part.expression)}
    steady = {hidden for hidden, (v, _) in _concatenations(pattern).items() if v in columns and v not in read}
    for part in parts:
        if isinstance(part, a.Group):
            keys = set(part.keys)
            found = [g.function for v, g in part.aggregates if v not in steady and g.argument not in keys]
            yield from (_CAUSES[function] for function in found if function in _CAUSES)
        for expression in (each for top in t.expressions(part) for each in t.subexpressions(top)):
            if isinstance(expression, a.Call) and expression.function in _CAUSES:
                yield _CAUSES[expression.function]


def _concatenations(pattern: a.Pattern) -> dict[a.Expression, tuple[a.Variable, str]]:
    """By the hidden variable of the aggregate. People sort the rows of a group to have its members in that order."""
    parts = list(t.walk(pattern))
    separators: dict[a.Expression, str] = {
        variable: aggregate.separator
        for part in parts
        if isinstance(part, a.Group) and not any(isinstance(below, a.OrderBy) for below in t.walk(part))
        for variable, aggregate in part.aggregates
        if aggregate.function == "GROUP_CONCAT" and aggregate.separator
    }
    assignments = (part for part in parts if isinstance(part, a.Extend) and isinstance(part.expression, a.Variable))
    return {e.expression: (e.variable, separators[e.expression]) for e in assignments if e.expression in separators}


def _is_unordered_slice(pattern: a.Pattern) -> bool:
    if not isinstance(pattern, a.Slice):
        return False
    while isinstance(pattern, a.Slice | a.Distinct | a.Reduced | a.Project):
        pattern = pattern.pattern
    return not isinstance(pattern, a.OrderBy)
