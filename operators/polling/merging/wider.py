"""Clauses that differ only in a filter or projection. One wider query is asked, and its rows are filtered here.

The rows that have changed are indexed by value, which finds the members that they concern. They are dealt those rows.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Container, Iterator
from decimal import Decimal
from operator import itemgetter
from typing import Any

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.merging import Test, Wider
from sparqlwatch.model.rows import Row, difference
from sparqlwatch.model.terms import Term, is_iri
from sparqlwatch.operators.expressions.temporal import Moment
from sparqlwatch.operators.expressions.values import value_of
from sparqlwatch.operators.polling.blank_nodes import may_have_blank_nodes
from sparqlwatch.operators.polling.merging.request import Dealt, Member, Request, UnmergeableError

_EXACT_BELOW = 10**15
"""Stores may compare larger numbers as doubles."""
_CLOSE = Decimal("1e-5")
"""Virtuoso writes six digits of a double. One that is this close to a constant could be on either side of it."""


class ByFilters(Request):
    """`most_rows` is the size from which the wider answer is not worth having."""

    def __init__(self, members: list[Member], most_rows: int, before: "ByFilters | None") -> None:
        self._widers = [member.clause.wider for member in members if member.clause.wider]
        first, self._most_rows = self._widers[0], most_rows
        self._dealt: Counter[Row] | None = before._dealt if before else None
        clause = Clause("", None, f"{first.text} LIMIT {most_rows}", first.variables, merged=True)
        super().__init__(members, clause, [])

    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        if len(rows) >= self._most_rows:
            raise UnmergeableError("the wider answer is too large")
        counted, index, before = Counter(rows), _Index(rows), self._dealt
        change = {} if before is None else difference(counted, before)
        lost = _Index([row for row, weight in change.items() for _ in range(-weight)])
        gained = _Index([row for row, weight in change.items() for _ in range(weight)])
        needs_labels = may_have_blank_nodes(list(change))
        for member, wider in zip(self.members, self._widers, strict=True):
            if before is not None and member.clause.id in settled:
                removed, added = lost.passing(wider.tests), gained.passing(wider.tests)
                if not (removed or added):
                    continue
                if not (wider.distinct or needs_labels):
                    yield Dealt(member, _projected(added, wider), _projected(removed, wider))
                    continue
            yield Dealt(member, _projected(index.passing(wider.tests), wider))
        self._dealt = counted


def _projected(rows: list[Row], wider: Wider) -> list[Row]:
    cut = [tuple([None if column is None else row[column] for column in wider.columns]) for row in rows]
    return list(dict.fromkeys(cut)) if wider.distinct else cut


class _Index:
    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows
        self._columns: dict[tuple[int, str], _Column] = {}

    def passing(self, tests: tuple[Test, ...]) -> list[Row]:
        found = sorted((self._column(test).passing(test) for test in tests), key=len)
        places = set(found[0]).intersection(*found[1:]) if found else range(len(self._rows))
        return [self._rows[place] for place in places]

    def _column(self, test: Test) -> "_Column":
        key = test.column, _kind(test.terms[0])
        if key not in self._columns:
            self._columns[key] = _Column([row[test.column] for row in self._rows], key[1])
        return self._columns[key]


class _Column:
    """The places of the rows that bind it, in order of value."""

    def __init__(self, terms: list[Term | None], kind: str) -> None:
        self._kind = kind
        values = sorted(
            ((_comparable(term, kind), place) for place, term in enumerate(terms) if term), key=itemgetter(0)
        )
        self._values, self._places = [value for value, _ in values], [place for _, place in values]
        self._doubles = [value for value in self._values if isinstance(value, float)]

    def passing(self, test: Test) -> list[int]:
        spans = sorted({self._span(_comparable(term, self._kind)) for term in test.terms})
        start, end = spans[0]
        match test.relation:
            case "IN":
                return [place for start, end in spans for place in self._places[start:end]]
            case "NOT_IN":
                starts, ends = [0, *(end for _, end in spans)], [*(start for start, _ in spans), len(self._places)]
                return [place for start, end in zip(starts, ends, strict=True) for place in self._places[start:end]]
        chosen = {"<": slice(start), "<=": slice(end), ">": slice(end, None), ">=": slice(start, None)}
        return self._places[chosen[test.relation]]

    def _span(self, constant: Any) -> tuple[int, int]:
        """Where the values that equal it are."""
        if self._doubles:
            margin = abs(constant) * _CLOSE
            if bisect_left(self._doubles, constant - margin) < bisect_right(self._doubles, constant + margin):
                raise UnmergeableError("a double is too close to a constant")
        return bisect_left(self._values, constant), bisect_right(self._values, constant)


def _kind(constant: Term) -> str:
    return "iri" if is_iri(constant) else "instant" if isinstance(value_of(constant), Moment) else "number"


def _comparable(term: Term, kind: str) -> Any:
    """Stores differ on a comparison of unlike types, and on a time with no zone."""
    if kind == "iri":
        return term
    value = value_of(term)
    if kind == "instant" and isinstance(value, Moment) and value.kind == "dateTime" and value.zone is not None:
        return value.instant
    is_number = isinstance(value, int | Decimal | float) and not isinstance(value, bool)
    if kind == "number" and is_number and -_EXACT_BELOW < value < _EXACT_BELOW:  # type: ignore[operator]
        return value
    raise UnmergeableError("a value is of another type than the constant that it is compared with")
