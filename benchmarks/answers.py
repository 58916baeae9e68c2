"""The answers of sparqlwatch and of the baselines in one form, so that they can be compared."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import pyoxigraph

from sparqlwatch.benchmarks.suite import Mismatch
from sparqlwatch.model import terms
from sparqlwatch.model.events import Binding, decode_event
from sparqlwatch.service.fold import OutOfStep, Result

Solution: TypeAlias = frozenset[tuple[str, str]]
Bag: TypeAlias = Counter[Solution]
Lines: TypeAlias = Counter[bytes]
"""Rows as SPARQL TSV. pyoxigraph writes it natively, so a baseline makes no Python object for a term."""

_BARE = {"boolean": "true|false", "integer": r"[+-]?\d+", "decimal": r"[+-]?\d*\.\d+", "double": r"[+-]?[\d.]+[eE].+"}


def ask(store: pyoxigraph.Store, query: str, *, union: bool = False) -> tuple[bytes, Lines]:
    """The header and the rows of a SELECT query."""
    solutions = store.query(query, use_default_graph_as_union=union)
    assert isinstance(solutions, pyoxigraph.QuerySolutions)
    header, *lines = (solutions.serialize(format=pyoxigraph.QueryResultsFormat.TSV) or b"").splitlines()
    return header, Counter(lines)


def difference(old: Lines, new: Lines) -> Lines:
    """Rows that were removed have negative counts."""
    change: Lines = Counter()
    for line, _ in old.items() ^ new.items():
        change[line] = new[line] - old[line]
    return change


def from_lines(header: bytes, lines: Lines) -> Bag:
    names = [name[1:] for name in header.decode().split("\t")]
    bag: Bag = Counter()
    for line, count in lines.items():
        cells = zip(names, line.decode().split("\t"), strict=True)
        bag[frozenset((name, _term(cell)) for name, cell in cells if cell)] += count
    return bag


def solution(binding: Binding) -> Solution:
    return frozenset((name, terms.from_json(term)) for name, term in binding.items())


def folded(messages: Iterable[bytes]) -> Bag:
    result = Result()
    try:
        for message in messages:
            result.apply(decode_event(message))
    except OutOfStep as error:
        raise Mismatch(str(error)) from None
    return Counter(map(solution, result.rows))


def require_equal(ours: Bag, theirs: Bag, place: str) -> None:
    wrong = [row for row in ours.keys() | theirs.keys() if ours[row] != theirs[row]]
    if wrong:
        row = min(wrong, key=sorted)
        raise Mismatch(
            f"{place}: {len(wrong):,} rows differ. sparqlwatch has {ours[row]} and its judge {theirs[row]} of "
            + " ".join(f"?{name}={term}" for name, term in sorted(row))
        )


def spread(items: Sequence[str], count: int) -> list[str]:
    """A sample of at most `count`, evenly spaced."""
    count = min(count, len(items))
    return [items[number * len(items) // count] for number in range(count)]


def _term(cell: str) -> str:
    if cell[0] not in '<"_':
        for datatype, pattern in _BARE.items():
            if re.fullmatch(pattern, cell):
                return terms.literal(cell, terms.XSD + datatype)
    return cell
