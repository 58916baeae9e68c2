"""Provenance polynomials, carried in ordinary columns of a row.

Each input of a plan with provenance has one more column, which holds a token. Joins and projections keep
these columns, so a row with weight w and tokens a and b is the monomial w·(a ⊗ b), and the rows that agree
on their visible columns form a sum. Operators that merge rows fold that sum into one column.

So a provenance column holds None (the polynomial 1), a token, or a folded polynomial. A token is JSON, in which
no raw control character occurs; those are the punctuation of the folded form. A polynomial keeps its first
monomials in the order of their text, and so depends only on its members, never on their order of arrival.
"""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import msgspec
from sortedcontainers import SortedList

from sparqlwatch.model.events import Monomial, Token
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.times import format_instant, parse_instant

Factors: TypeAlias = Sequence[str | None]
"""The provenance columns of one row, which stand for their product."""
_Terms: TypeAlias = list[tuple[str, int]]
"""Monomials, each as its sorted tokens and its coefficient."""

_WHOLE, _TRUNCATED = "\x02", "\x03"
_COEFFICIENT, _PLUS, _TIMES = "\x1d", "\x1e", "\x1f"
_SOURCE = re.compile(r'\{"source":"[^"]*')


def token(source: str, time: int, graph: str | None = None) -> str:
    """The column value for one fact. `source` and `graph` are plain IRIs, with no angle brackets."""
    return msgspec.json.encode(Token(source=source, graph=graph, time=format_instant(time))).decode()


def time_of(token: str) -> int:
    return parse_instant(token[token.rindex(':"') + 2 : -2])


class Sum:
    """A sum of products that members enter and leave. It shows at most `cap` monomials, and reads no more."""

    __slots__ = ("_cap", "_coefficients", "_sorted", "_truncated_members")

    def __init__(self, cap: int) -> None:
        self._cap = cap
        self._coefficients: dict[str, int] = {}
        self._sorted: SortedList | None = None
        self._truncated_members = 0

    def add(self, factors: Factors, weight: int) -> None:
        terms, truncated = _expand(factors, self._cap)
        if truncated:
            self._truncated_members += weight
        coefficients = self._coefficients
        for monomial, count in terms:
            before = coefficients.pop(monomial, 0)
            if total := before + count * weight:
                coefficients[monomial] = total
            if self._sorted is not None:
                if not before:
                    self._sorted.add(monomial)
                elif not total:
                    self._sorted.remove(monomial)

    def folded(self) -> str | None:
        """As a column value. With no members it is 1: a row that is there all the same rests on no fact."""
        return _fold(*self._shown()) if self._coefficients else None

    def json(self) -> tuple[str, bool]:
        """The JSON of a list of `events.Monomial`, and whether there are more."""
        terms, truncated = self._shown()
        return _json(terms), truncated

    def _shown(self) -> tuple[_Terms, bool]:
        coefficients = self._coefficients
        if len(coefficients) <= self._cap:
            self._sorted = None
            return sorted(coefficients.items()), self._truncated_members > 0
        if self._sorted is None:
            self._sorted = SortedList(coefficients)
        return [(monomial, coefficients[monomial]) for monomial in self._sorted[: self._cap]], True


def product(factors: Factors, cap: int) -> str:
    """The product as one column value."""
    return _fold(*_expand(factors, cap))


def product_json(factors: Factors, weight: int, cap: int) -> tuple[str, bool]:
    """`Sum.json` for a sum of one member."""
    tokens = sorted(filter(None, factors))
    if not tokens or tokens[0][0] > _TRUNCATED:
        return _masked(f'[{{"count":{weight},"from":[{",".join(tokens)}]}}]'), False
    terms, truncated = _expand(factors, cap)
    return _json([(monomial, count * weight) for monomial, count in terms]), truncated


def render(monomials: Iterable[Monomial], truncated: bool = False) -> str:
    """As text, like `a@t ⊗ b@t ⊕ 2·c@t ⊕ …`. A token is named by its graph, or else by its source."""
    terms = []
    for monomial in monomials:
        tokens = " ⊗ ".join(f"{each.graph or each.source}@{each.time}" for each in monomial.tokens)
        if not tokens:
            terms.append(str(monomial.count))
        else:
            terms.append(tokens if monomial.count == 1 else f"{monomial.count}·{tokens}")
    return " ⊕ ".join([*terms, "…"] if truncated else terms) or "0"


def _expand(factors: Factors, cap: int) -> tuple[_Terms, bool]:
    """Multiply out, keeping `cap` monomials after each factor. Also gives whether any were left out."""
    columns = sorted(filter(None, factors))
    folded = 0
    while folded < len(columns) and columns[folded][0] <= _TRUNCATED:
        folded += 1
    terms = [(_TIMES.join(columns[folded:]), 1)]
    truncated = False
    for column in columns[:folded]:
        products: dict[str, int] = {}
        for term in column[1:].split(_PLUS):
            coefficient, _, right = term.partition(_COEFFICIENT)
            for left, count in terms:
                both = _TIMES.join(sorted(f"{left}{_TIMES}{right}".split(_TIMES))) if left and right else left or right
                products[both] = products.get(both, 0) + count * int(coefficient)
        truncated = truncated or column[0] == _TRUNCATED or len(products) > cap
        terms = sorted(products.items())[:cap]
    return terms, truncated


def _fold(terms: _Terms, truncated: bool) -> str:
    text = _PLUS.join([f"{count}{_COEFFICIENT}{monomial}" for monomial, count in terms])
    return (_TRUNCATED if truncated else _WHOLE) + text


def _json(terms: _Terms) -> str:
    monomials = ",".join([f'{{"count":{count},"from":[{monomial}]}}' for monomial, count in terms])
    return _masked(f"[{monomials.replace(_TIMES, ',')}]")


def _masked(text: str) -> str:
    """It is done this late because stored tokens have the whole URL, and a removal must match them."""
    return _SOURCE.sub(lambda source: mask(source[0]), text) if "=" in text else text
