"""The filters and keys that clauses have left out of a wider query, evaluated through an index of its rows by value."""

from bisect import bisect_left, bisect_right
from collections.abc import Set
from decimal import Decimal
from operator import itemgetter
from typing import Any

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.merging import Test, Wider
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import Term, is_iri, split_literal
from sparqlwatch.operators.expressions.temporal import Moment
from sparqlwatch.operators.expressions.values import value_of
from sparqlwatch.operators.polling.merging.request import UnmergeableError

_EXACT_BELOW = 10**15
"""Stores may compare larger numbers as doubles."""
_CLOSE = Decimal("1e-5")
"""Virtuoso writes six digits of a double. One that is this close to a constant could be on either side of it."""

_ROWS_FOR_EACH_MEMBER, _ROWS_TO_SPARE = 100, 1000


def most_rows(own: int, members: int) -> int:
    """From this size on, a wider answer is not worth having for members that have so many rows of their `own`."""
    return 2 * own + _ROWS_FOR_EACH_MEMBER * members + _ROWS_TO_SPARE


def projected(rows: list[Row], wider: Wider | None) -> list[Row]:
    if wider is None:
        return rows
    cut = [tuple([None if column is None else row[column] for column in wider.columns]) for row in rows]
    return list(dict.fromkeys(cut)) if wider.distinct else cut


def shared_form(clause: Clause) -> Clause:
    """What the clause has in common with others: its wider query, if it has one."""
    if (wider := clause.wider) is None:
        return clause
    bound = tuple(column for place in clause.bound if (column := wider.columns[place]) is not None)
    return Clause("", None, wider.text, wider.variables, bound=bound, values_at=wider.values_at)


def narrowed(widers: list[Wider]) -> str:
    """Their query, with the tests that they all have as its filter."""
    first = widers[0]
    common = [test for test in first.tests if all(test in wider.tests for wider in widers)]
    if not (common and first.filter_at):
        return first.text
    condition = " && ".join(_written(test, first.variables[test.column]) for test in common)
    return f"{first.text[: first.filter_at]}FILTER({condition}) {first.text[first.filter_at :]}"


def _written(test: Test, variable: str) -> str:
    terms = [split_literal(term)[0] if _kind(term) == "number" else term for term in test.terms]
    if test.relation not in ("IN", "NOT_IN"):
        return f"?{variable} {test.relation} {terms[0]}"
    if len(terms) == 1:
        return f"?{variable} {'=' if test.relation == 'IN' else '!='} {terms[0]}"
    return f"?{variable} {test.relation.replace('_', ' ')} ({', '.join(terms)})"


class Part:
    """The rows of a shared answer that are one member's: those with its keys in the `bound` columns, if they pass."""

    __slots__ = ("_bound", "_keys", "_tests")

    def __init__(self, bound: tuple[int, ...], keys: list[Row], tests: tuple[Test, ...]) -> None:
        self._bound, self._keys, self._tests = bound, frozenset(keys), tests

    def of(self, index: "Index") -> list[Row]:
        if not self._keys:
            return index.passing(self._tests)
        keyed = index.with_keys(self._bound, self._keys)
        return Index(keyed).passing(self._tests) if keyed and self._tests else keyed


class Index:
    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows
        self._columns: dict[tuple[int, str], _Column] = {}
        self._by_key: dict[tuple[int, ...], dict[Row, list[Row]]] = {}

    def with_keys(self, columns: tuple[int, ...], keys: Set[Row]) -> list[Row]:
        """Costs the fewer of the keys and the rows."""
        if (by_key := self._by_key.get(columns)) is None:
            by_key = self._by_key[columns] = {}
            for row in self._rows:
                by_key.setdefault(tuple([row[column] for column in columns]), []).append(row)
        fewer, more = (keys, by_key) if len(keys) < len(by_key) else (by_key, keys)
        return [row for key in fewer if key in more for row in by_key[key]]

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
