"""Equality and order of values (None is a type error), and the total order of ORDER BY.

Law: if `a < b` is true, then `order_key(a) < order_key(b)`.
"""

import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

from sparqlwatch.model.terms import Term, is_iri, split_literal
from sparqlwatch.operators.expressions import temporal
from sparqlwatch.operators.expressions.numeric import DECIMALS, PROMOTIONS, RANKS
from sparqlwatch.operators.expressions.temporal import Duration, Moment
from sparqlwatch.operators.expressions.values import (
    CACHE_SIZE,
    CACHED_LENGTH,
    Resource,
    Tagged,
    Unknown,
    value_of,
)

OrderKey: TypeAlias = tuple[int, Any, str]
"""The class of term, the value, and the term. Terms of equal value, such as 1 and 1.0, differ only in the last."""

Relation: TypeAlias = Callable[[Any, Any], bool]

RELATIONS: dict[str, Relation] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
SELF_ORDERED = frozenset({*RANKS, str, bool})
"""Two values of one of these types compare as Python compares them."""

_WIDEST_ZONE = 14 * 3600
_MEAN_MONTH = 2_629_746
_MONTH_STARTS = [
    temporal.parse_moment("dateTime", f"{month}-01T00:00:00Z") for month in ("1696-09", "1697-02", "1903-03", "1903-07")
]
"""XSD orders two durations only if they end in the same order from each of these."""


def compare(relation: Relation, left: Any, right: Any) -> bool | None:
    kind, other = type(left), type(right)
    if kind is other and kind in SELF_ORDERED:
        return relation(left, right)
    if kind in RANKS and other in RANKS:
        promote = PROMOTIONS[max(RANKS[kind], RANKS[other])]
        return relation(promote(left), promote(right))
    if kind is other is Moment and left.kind == right.kind:
        return _compare_moments(relation, left, right)
    if relation is operator.eq or relation is operator.ne:
        same = _same(left, right)
        return None if same is None else relation(same, True)
    if kind is other is Tagged and left.language == right.language:
        return relation(left.text, right.text)
    if kind is other is Duration:
        return _compare_durations(relation, left, right)
    return None


def _same(left: Any, right: Any) -> bool | None:
    """Values of different known types differ. An unknown literal might equal any other typed literal."""
    kinds = {type(left), type(right)}
    if kinds == {Duration}:
        return bool(left[1:] == right[1:])
    if len(kinds) == 1 and left == right:
        return True
    return None if Unknown in kinds and not kinds & {Resource, Tagged} else False


def _compare_moments(relation: Relation, left: Moment, right: Moment) -> bool | None:
    """A dateTime with no zone is in UTC. Other kinds then have an order only if every zone gives the same."""
    start, end = left.instant, right.instant
    unsure = left.kind != "dateTime" and (left.zone is None) != (right.zone is None)
    return None if unsure and start - _WIDEST_ZONE <= end <= start + _WIDEST_ZONE else relation(start, end)


def _compare_durations(relation: Relation, left: Duration, right: Duration) -> bool | None:
    if left.months == right.months:
        return relation(left.seconds, right.seconds)
    ends: list[Any] = [(temporal.shift(at, left), temporal.shift(at, right)) for at in _MONTH_STARTS if at]
    orders = {(one > other) - (one < other) for one, other in ends}
    return relation(orders.pop(), 0) if len(orders) == 1 else None


def _order_key(term: Term) -> OrderKey:
    if term[0] != '"':
        return (2, term[1:-1], term) if is_iri(term) else (1 if term[0] == "_" else 9, term, term)
    value: Any = value_of(term)
    kind = type(value)
    if kind in RANKS:
        return (4, value, term) if value == value else (3, 0, term)
    if kind is bool:
        return 5, value, term
    if kind is Moment:
        return 6, value.instant, term
    if kind is Duration:
        return 7, DECIMALS.add(value.months * _MEAN_MONTH, value.seconds), term
    return 8, (split_literal(term)[0], term[term.rindex('"') :]), term


_order_key_cached = lru_cache(CACHE_SIZE)(_order_key)


def order_key(term: Term | None) -> OrderKey:
    """Unbound, blank nodes, IRIs, NaN, numbers, booleans, times, durations, other literals by their text, triples."""
    if term is None:
        return 0, 0, ""
    return _order_key_cached(term) if len(term) <= CACHED_LENGTH else _order_key(term)
