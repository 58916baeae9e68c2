"""Lets a FILTER see the present through a BIND, as in `BIND(NOW() - ?date AS ?age) FILTER(?age > ...)`."""

from msgspec.structs import replace

from sparqlwatch.model.functions import SALTED
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t

_LARGEST = 64
"""Terms and operators of a definition. Those that use each other would multiply."""


def inline_now(pattern: a.Pattern) -> a.Pattern:
    """The variables themselves keep the time of registration, so that a projected one is no change."""
    if isinstance(pattern, a.Service):
        return pattern
    if isinstance(pattern, a.Filter) and (definitions := _definitions(pattern.pattern)):
        pattern = replace(pattern, condition=_substituted(pattern.condition, definitions))
    elif isinstance(pattern, a.LeftJoin) and pattern.condition:
        definitions = _definitions(a.Join((pattern.left, pattern.right)))
        pattern = replace(pattern, condition=_substituted(pattern.condition, definitions))
    return t.map_children(pattern, inline_now)


def _definitions(pattern: a.Pattern) -> dict[a.Variable, a.Expression]:
    """The variables that are computed from NOW, by expressions that mean the same after the whole pattern."""
    if isinstance(pattern, a.Extend) and not pattern.inline:
        found = _definitions(pattern.pattern)
        value = _substituted(pattern.expression, found)
        parts = list(t.subexpressions(value))
        plain = not any(isinstance(e, a.Exists) or (isinstance(e, a.Call) and e.function in SALTED) for e in parts)
        found = {name: each for name, each in found.items() if pattern.variable not in t.mentioned(each)}
        if plain and len(parts) <= _LARGEST and t.calls(value, "NOW"):
            found[pattern.variable] = value
        return found
    if isinstance(pattern, a.Filter | a.Minus):
        return _definitions(t.children(pattern)[0])
    if not isinstance(pattern, a.Join | a.LeftJoin):
        return {}
    operands, found = t.children(pattern), {}
    for operand in operands if isinstance(pattern, a.Join) else operands[:1]:
        for variable, value in _definitions(operand).items():
            others = {v for other in operands if other is not operand for v in t.in_scope(other)}
            if others.isdisjoint({variable, *(t.mentioned(value) - t.certainly_bound(operand))}):
                found[variable] = value
    return found


def _substituted(expression: a.Expression, definitions: dict[a.Variable, a.Expression]) -> a.Expression:
    if isinstance(expression, a.Call) and expression.function != "BOUND":
        return replace(expression, arguments=tuple(_substituted(each, definitions) for each in expression.arguments))
    return definitions.get(expression, expression) if isinstance(expression, a.Variable) else expression
