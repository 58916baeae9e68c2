"""Aggregates under addition and removal.

Law: the value is a function of the bag of rows, whatever the order of the updates that led to it. Weights may
be negative between two updates, but not when the value is read. While a member's expression is an error, so is
the aggregate, except for COUNT and SAMPLE, which skip that member.
"""

import math
from collections import Counter
from collections.abc import Callable
from decimal import MAX_PREC, Context, Decimal
from fractions import Fraction
from typing import Any, Protocol

from sortedcontainers import SortedList

from sparqlwatch.model.nodes import Aggregate
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import Term, literal
from sparqlwatch.operators.expressions import numeric
from sparqlwatch.operators.expressions.comparison import order_key
from sparqlwatch.operators.expressions.compiler import compile_expression
from sparqlwatch.operators.expressions.limits import check_length
from sparqlwatch.operators.expressions.values import lexical_form, term_of, value_of

_EXACT = Context(prec=MAX_PREC)
_SCALE = 1074
"""Every finite double is a whole multiple of 2 ** -1074."""


class Accumulator(Protocol):
    def update(self, row: Row, weight: int) -> None: ...
    def value(self) -> Term | None: ...


class _Fold:
    """An aggregate of the members that `member` takes from the rows."""

    __slots__ = ("aggregate", "copies", "member")

    def __init__(self, aggregate: Aggregate, member: Callable[[Row], Any]) -> None:
        self.aggregate, self.member = aggregate, member
        self.copies: dict[Any, int] | None = {} if aggregate.distinct else None

    def update(self, row: Row, weight: int) -> None:
        member = self.member(row)
        if self.copies is not None:
            weight = _tally(self.copies, member, weight)
        if weight:
            self.add(member, weight)

    def add(self, member: Any, weight: int) -> None:
        raise NotImplementedError

    def value(self) -> Term | None:
        raise NotImplementedError


def _tally(copies: dict[Any, int], member: Any, weight: int) -> int:
    """Count the member. The result is 1 if it has appeared, -1 if it has gone, and else 0."""
    before = copies.pop(member, 0)
    if after := before + weight:
        copies[member] = after
    return (after > 0) - (before > 0)


class _Count(_Fold):
    __slots__ = ("count",)

    def __init__(self, aggregate: Aggregate, member: Callable[[Row], Any]) -> None:
        super().__init__(aggregate, member)
        self.count = 0

    def add(self, member: Any, weight: int) -> None:
        if member is not None:
            self.count += weight

    def value(self) -> Term | None:
        return term_of(self.count)


class _Sum(_Fold):
    """SUM and AVG. The sum is exact and is rounded once, when it is read, so floating values never drift."""

    __slots__ = ("counts", "errors", "special", "totals")

    def __init__(self, aggregate: Aggregate, member: Callable[[Row], Any]) -> None:
        super().__init__(aggregate, member)
        self.errors = 0
        self.counts = [0] * len(numeric.RANKS)
        self.totals: list[Any] = [0, 0, 0]
        """Of the integers, the decimals, and the floating values scaled to integers."""
        self.special: Counter[str] | None = None
        """How many members are infinite or NaN."""

    def add(self, member: Term | None, weight: int) -> None:
        number: Any = value_of(member)
        rank = numeric.RANKS.get(type(number))
        if rank is None:
            self.errors += weight
            return
        self.counts[rank] += weight
        if rank == numeric.INTEGER:
            self.totals[0] += number * weight
        elif rank == numeric.DECIMAL:
            self.totals[1] = _EXACT.fma(number, weight, self.totals[1])
        elif math.isfinite(number):
            numerator, denominator = number.as_integer_ratio()
            self.totals[2] += numerator * weight << _SCALE + 1 - denominator.bit_length()
        else:
            self.special = self.special or Counter()
            self.special[repr(number)] += weight

    def value(self) -> Term | None:
        if self.errors:
            return None
        count = sum(self.counts)
        total = self._total()
        if total is not None and count and self.aggregate.function == "AVG":
            total = numeric.divide(total, count)
        return term_of(total)

    def _total(self) -> numeric.Number | None:
        integers, decimals, scaled = self.totals
        if self.counts[numeric.DOUBLE] or self.counts[numeric.FLOAT]:
            rounded = numeric.to_double if self.counts[numeric.DOUBLE] else numeric.to_single
            if self.special and (present := +self.special):
                return rounded(sum(map(float, present)))
            return rounded(Fraction(scaled, 1 << _SCALE) + Fraction(decimals) + integers)
        if self.counts[numeric.DECIMAL]:
            return numeric.add(integers, Decimal(numeric.plain(decimals)))
        return numeric.add(integers, 0)


class _Ordered(_Fold):
    """MIN, MAX, SAMPLE (which is the least) and GROUP_CONCAT (which is in ascending order)."""

    __slots__ = ("errors", "keys", "weights")

    def __init__(self, aggregate: Aggregate, member: Callable[[Row], Any]) -> None:
        super().__init__(aggregate, member)
        self.errors = 0
        self.weights: dict[Term, int] = {}
        self.keys = SortedList()

    def add(self, member: Term | None, weight: int) -> None:
        if member is None:
            self.errors += weight
        elif change := _tally(self.weights, member, weight):
            (self.keys.add if change > 0 else self.keys.remove)(order_key(member))

    def value(self) -> Term | None:
        function = self.aggregate.function
        if self.errors and function != "SAMPLE":
            return None
        if function == "GROUP_CONCAT":
            return self._concatenation()
        return self.keys[-1 if function == "MAX" else 0][-1] if self.keys else None

    def _concatenation(self) -> Term | None:
        separator = self.aggregate.separator
        pieces, length = [], 0
        for _, _, term in self.keys:
            text = lexical_form(term)
            if text is None:
                return None
            length += (len(separator) + len(text)) * self.weights[term]
            check_length(length - len(separator), "GROUP_CONCAT")
            if text or separator:
                pieces.append((separator + text) * self.weights[term])
        return literal("".join(pieces)[len(separator) :])


_FOLDS: dict[str, type[_Fold]] = {"COUNT": _Count, "SUM": _Sum, "AVG": _Sum}


def accumulator(aggregate: Aggregate) -> Callable[[], Accumulator]:
    """A maker of empty accumulators, one for each group. The argument is compiled once for them all."""
    member: Callable[[Row], Any]
    if aggregate.argument is not None:
        member = compile_expression(aggregate.argument)
    else:
        columns = aggregate.columns if aggregate.distinct else ()
        member = (lambda row: tuple([row[column] for column in columns])) if columns else lambda _: ()
    fold = _FOLDS.get(aggregate.function, _Ordered)
    return lambda: fold(aggregate, member)
