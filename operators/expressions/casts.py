"""The XSD constructor functions, by XPath's casting rules."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

from sparqlwatch.model.functions import CAST_TYPES, INTEGER_RANGES
from sparqlwatch.model.terms import XSD, Term, literal
from sparqlwatch.operators.expressions import numeric, temporal
from sparqlwatch.operators.expressions.temporal import Duration, Moment
from sparqlwatch.operators.expressions.values import PARSERS, Value, lexical_form, term_of, truth_of


def _to_string(value: Value) -> str | None:
    """Numbers of everyday size lose their exponent and needless zeros."""
    if isinstance(value, Decimal):
        return numeric.plain(value)
    if isinstance(value, float) and not value:
        return "-0" if math.copysign(1, value) < 0 else "0"
    if isinstance(value, float) and 1e-6 <= abs(value) < 1e6:
        return numeric.plain(numeric.shortest(value))
    term = term_of(value)
    return term and lexical_form(term)


def _from_number(target: str, number: Any) -> Value | None:
    if target == "boolean":
        return truth_of(number)
    if target in ("float", "double"):
        return numeric.to_single(number) if target == "float" else numeric.to_double(number)
    if isinstance(number, float) and not math.isfinite(number):
        return None
    if target == "decimal":
        return numeric.shortest(number) if isinstance(number, float) else Decimal(number)
    if target in INTEGER_RANGES:
        least, greatest = INTEGER_RANGES[target]
        return int(number) if least <= int(number) <= greatest else None
    return None


def _cast(target: str, value: Value) -> Value | None:
    if isinstance(value, str):
        return PARSERS[XSD + target](value.strip(" \t\n\r"))
    if isinstance(value, int | Decimal | float):
        return _from_number(target, value)
    if isinstance(value, Moment) and target in temporal.MOMENT_KINDS:
        return temporal.convert(value, target)
    if isinstance(value, Duration) and target in temporal.DURATION_KINDS:
        months = 0 if target == "dayTimeDuration" else value.months
        return Duration(target, months, 0 if target == "yearMonthDuration" else value.seconds)
    return None


def _to_derived_integer(target: str, value: Value) -> Term | None:
    number = _cast(target, value)
    return None if number is None else literal(str(number), XSD + target)


DERIVED_INTEGER_CASTS: dict[str, Callable[..., Term | None]] = {
    f"<{XSD}{name}>": partial(_to_derived_integer, name) for name in INTEGER_RANGES if name != "integer"
}
CASTS: dict[str, Callable[..., Value | None]] = {
    f"<{XSD}{name}>": _to_string if name == "string" else partial(_cast, name)
    for name in CAST_TYPES
    if f"<{XSD}{name}>" not in DERIVED_INTEGER_CASTS
}
