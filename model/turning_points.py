"""When the truth of a condition that reads NOW can change, for a row that stays the same.

`?due < NOW()` turns once, and so does any comparison of a value that only rises, or only falls, as time passes.
`HOURS(NOW()) > 8` can turn at each full hour.
"""

from typing import NamedTuple

from sparqlwatch.model.nodes import Call, Constant, Expression
from sparqlwatch.model.terms import XSD

NOW = Call("NOW")
_MINUTE, _HOUR, _DAY = 60_000, 3_600_000, 86_400_000
_TO_DATES = [f"<{XSD}{name}>" for name in ("date", "gYear", "gYearMonth")]
_PERIODS = {"MINUTES": _MINUTE, "HOURS": _HOUR, **dict.fromkeys(("DAY", "MONTH", "YEAR", *_TO_DATES), _DAY)}
_KEEP_ORDER = {
    *("+", "-", "*", "NEG", "POS", "FLOOR", "CEIL", "ROUND", "YEAR", "STR"),
    *_TO_DATES,
    *(f"<{XSD}{name}>" for name in ("dateTime", "duration", "dayTimeDuration", "string")),
}
COMPARISONS = {"<": ["<"], "<=": ["<="], ">": ["<="], ">=": ["<"], "=": ["<", "<="], "!=": ["<", "<="]}
"""The inequalities that turn when the comparison does."""


class TurningPoints(NamedTuple):
    """Where one of the `inequalities` turns, and at each multiple of the `period`, in milliseconds."""

    inequalities: tuple[Call, ...] = ()
    period: int | None = None


def reads_now(expression: Expression) -> bool:
    return isinstance(expression, Call) and (expression == NOW or any(map(reads_now, expression.arguments)))


def turning_points(expression: Expression) -> TurningPoints | None:
    """None if its value may change at any moment."""
    if not isinstance(expression, Call) or not reads_now(expression):
        return TurningPoints()
    name, arguments = expression.function, expression.arguments
    if name in COMPARISONS and _has_one_monotone(arguments):
        return TurningPoints(tuple(Call(relation, arguments) for relation in COMPARISONS[name]))
    if name in _PERIODS and _has_one_monotone(arguments):
        return TurningPoints(period=_PERIODS[name] if arguments == (NOW,) else _MINUTE)
    parts = [part for part in map(turning_points, arguments) if part is not None]
    if expression == NOW or len(parts) < len(arguments):
        return None
    periods = [part.period for part in parts if part.period]
    return TurningPoints(tuple(each for part in parts for each in part.inequalities), min(periods, default=None))


def _has_one_monotone(arguments: tuple[Expression, ...]) -> bool:
    """Whether only one of them reads NOW, and that one never turns back."""
    match [argument for argument in arguments if reads_now(argument)]:
        case [Call("NOW")]:
            return True
        case [Call("/", (dividend, divisor))]:
            return not reads_now(divisor) and _has_one_monotone((dividend,))
        case [Call("SUBSTR", (text, Constant(start), *rest))] if start == f'"1"^^<{XSD}integer>':
            return not any(map(reads_now, rest)) and _has_one_monotone((text,))
        case [Call(name, inner)] if name in _KEEP_ORDER:
            return _has_one_monotone(inner)
    return False
