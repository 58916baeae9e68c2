"""What the columns of a row must hold for a condition to be true of it. The converse is not claimed."""

from decimal import Decimal
from functools import reduce
from math import inf
from typing import NamedTuple, TypeAlias

from sparqlwatch.model import nodes
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.expressions.values import value_of

_LARGEST = 3e38
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "SAMETERM": "SAMETERM"}


class Range(NamedTuple):
    low: float
    high: float


Bounds: TypeAlias = dict[int, Range | frozenset[Term]]
"""By column: it is bound, to a number in the range or to one of the terms."""


def number_of(term: Term) -> float | None:
    """Clamped to where xsd:float is finite, as promotion to that type makes larger numbers equal."""
    value = value_of(term)
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal) or value != value:
        return None
    return float(_LARGEST if value > _LARGEST else -_LARGEST if value < -_LARGEST else value)


def both(one: Bounds, other: Bounds) -> Bounds:
    merged = one | other
    for column in one.keys() & other.keys():
        first, second = one[column], other[column]
        if isinstance(first, Range) and isinstance(second, Range):
            merged[column] = Range(max(first.low, second.low), min(first.high, second.high))
    return merged


def _either(one: Bounds, other: Bounds) -> Bounds:
    merged: Bounds = {}
    for column in one.keys() & other.keys():
        first, second = one[column], other[column]
        if isinstance(first, Range) and isinstance(second, Range):
            merged[column] = Range(min(first.low, second.low), max(first.high, second.high))
        elif isinstance(first, frozenset) and isinstance(second, frozenset):
            merged[column] = first | second
    return merged


def bounds_of(condition: nodes.Expression) -> Bounds:
    match condition:
        case nodes.Call("&&", arguments):
            return reduce(both, map(bounds_of, arguments), {})
        case nodes.Call("||", arguments) if arguments:
            return reduce(_either, map(bounds_of, arguments))
        case nodes.Call("IN", (tested, *choices)) if choices:
            return reduce(_either, (bounds_of(nodes.Call("=", (tested, choice))) for choice in choices))
        case nodes.Call(relation, (nodes.Constant(term), nodes.Column(column))) if relation in _MIRRORED:
            return _compared(column, _MIRRORED[relation], term)
        case nodes.Call(relation, (nodes.Column(column), nodes.Constant(term))) if relation in _MIRRORED:
            return _compared(column, relation, term)
    return {}


def _compared(column: int, relation: str, term: Term) -> Bounds:
    if term[0] != "_" and (
        relation == "SAMETERM" or (relation == "=" and term[-1] == (">" if term[0] == "<" else '"'))
    ):
        return {column: frozenset([term])}
    if (number := number_of(term)) is None:
        return {}
    # A comparison may round both sides to single precision.
    slack = abs(number) * 1e-6 + 1e-37
    return {column: Range(-inf if "<" in relation else number - slack, inf if ">" in relation else number + slack)}
