"""The numeric tower: xsd:integer is `int`, xsd:decimal `Decimal`, xsd:float `Single` and xsd:double `float`.

Operands are promoted to the higher of their types. Integers and decimals are exact up to `NUMBER_DIGITS`
digits, and overflow is an error. A decimal quotient is cut off after 18 places.
"""

import math
import operator
import re
import struct
from collections.abc import Callable
from decimal import ROUND_DOWN, Context, Decimal
from fractions import Fraction
from typing import Any, TypeAlias

from sparqlwatch.operators.expressions.limits import NUMBER_DIGITS


class Single(float):
    """A float that 32 bits hold exactly."""

    __slots__ = ()


Number: TypeAlias = int | Decimal | float

INTEGER, DECIMAL, FLOAT, DOUBLE = range(4)
RANKS: dict[type, int] = {int: INTEGER, Decimal: DECIMAL, Single: FLOAT, float: DOUBLE}
DECIMALS = Context(prec=NUMBER_DIGITS, rounding=ROUND_DOWN, Emax=NUMBER_DIGITS - 1, Emin=-NUMBER_DIGITS)

_QUOTIENT_PLACES = 18
_TOO_LARGE = 10**NUMBER_DIGITS
_BITS_32 = struct.Struct("<f")
_INTEGER = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")
_DOUBLE = re.compile(rf"{_DECIMAL.pattern}(?:[eE][+-]?[0-9]+)?|[+-]?INF|NaN")


def to_double(number: Number | Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def to_single(number: Number | Fraction) -> Single:
    try:
        return Single(_BITS_32.unpack(_BITS_32.pack(to_double(number)))[0])
    except OverflowError:
        return Single(math.inf if number > 0 else -math.inf)


PROMOTIONS: tuple[Callable[[Any], Any], ...] = (int, Decimal, to_single, to_double)


def parse_integer(text: str) -> int | None:
    return int(text) if len(text) <= NUMBER_DIGITS + 1 and _INTEGER.fullmatch(text) else None


def parse_decimal(text: str) -> Decimal | None:
    return Decimal(text) if len(text) <= 2 * NUMBER_DIGITS + 3 and _DECIMAL.fullmatch(text) else None


def parse_double(text: str) -> float | None:
    return float(text) if _DOUBLE.fullmatch(text) else None


def parse_single(text: str) -> Single | None:
    return to_single(float(text)) if _DOUBLE.fullmatch(text) else None


def plain(number: Decimal) -> str:
    """No exponent and no needless zero: `2`, `0.25`."""
    text = f"{number:f}" if number else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def shortest(number: float) -> Decimal:
    """The decimal of fewest digits that reads back as this finite float or double."""
    if type(number) is Single:
        for digits in range(9):
            if to_single(float(text := f"{number:.{digits}e}")) == number:
                return Decimal(text)
    return Decimal(repr(number))


def format_decimal(number: Decimal) -> str:
    text = plain(number)
    return text if "." in text else text + ".0"


def format_floating(number: float) -> str:
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "INF" if number > 0 else "-INF"
    if not number:
        return "-0.0E0" if math.copysign(1, number) < 0 else "0.0E0"
    mantissa, exponent = f"{shortest(number):E}".split("E")
    whole, _, fraction = mantissa.partition(".")
    return f"{whole}.{fraction.rstrip('0') or '0'}E{int(exponent)}"


def _divide_exact(left: int | Decimal, right: int | Decimal) -> Decimal:
    places = max(_QUOTIENT_PLACES, -int(Decimal(left).as_tuple().exponent))
    return DECIMALS.scaleb(DECIMALS.divide_int(DECIMALS.scaleb(left, places), right), -places)


def _divide_floating(left: float, right: float) -> float:
    return left / right if right else left * math.copysign(math.inf, right)


_Binary: TypeAlias = Callable[[Any, Any], Any]


def _promoting(integers: _Binary, decimals: _Binary, floats: _Binary) -> Callable[[Any, Any], Number | None]:
    def apply(left: Any, right: Any) -> Number | None:
        result: Number
        rank = max(RANKS[type(left)], RANKS[type(right)])
        if rank == DOUBLE:
            result = floats(to_double(left), to_double(right))
        elif rank == FLOAT:
            result = to_single(floats(to_single(left), to_single(right)))
        else:
            try:
                result = decimals(left, right) if rank == DECIMAL else integers(left, right)
            except ArithmeticError:
                return None
            if type(result) is int and abs(result) >= _TOO_LARGE:
                return None
        return result

    return apply


add = _promoting(operator.add, DECIMALS.add, operator.add)
subtract = _promoting(operator.sub, DECIMALS.subtract, operator.sub)
multiply = _promoting(operator.mul, DECIMALS.multiply, operator.mul)
divide = _promoting(_divide_exact, _divide_exact, _divide_floating)


def negate(number: Number) -> Number:
    return number.copy_negate() if isinstance(number, Decimal) else type(number)(-number)


def absolute(number: Number) -> Number:
    return number.copy_abs() if isinstance(number, Decimal) else type(number)(abs(number))


def round_half_up(number: Number | Fraction) -> int:
    return math.floor(Fraction(number) + Fraction(1, 2))


def to_whole(number: Number, rounding: Callable[[Any], int]) -> Number:
    """Round, keeping the type and the sign of a floating zero."""
    if isinstance(number, float):
        return type(number)(math.copysign(rounding(number), number)) if math.isfinite(number) else number
    return type(number)(rounding(number))
