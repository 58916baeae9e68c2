"""An event as the index sees it: hashes of the constants that its triples offer.

The hashes are Python's own. They never leave the process, and a collision only costs an evaluation.
"""

from collections.abc import Iterable, Sequence
from itertools import repeat
from operator import attrgetter
from typing import TypeAlias

from pyoxigraph import Quad

from sparqlwatch.model.terms import Term
from sparqlwatch.operators.subscriptions.needs import Need, number_of

Probe: TypeAlias = tuple[int, int, tuple[float, float] | None]
"""A `Need` in short: which places hold a constant, as bits, the hash of those constants, and the range."""

_GETTERS = (attrgetter("subject"), attrgetter("predicate"), attrgetter("object"))


def probe_of(need: Need) -> Probe:
    shape = sum(1 << place for place, term in enumerate(need.terms) if term is not None)
    return shape, hash(tuple(term or "" for term in need.terms)), need.within


class Facts:
    """`quads` may grow between calls. Terms are spelt once, and only for the places that are asked about."""

    __slots__ = ("_columns", "_keys", "_name", "_numbers", "_quads")

    def __init__(self, name: Term, quads: Sequence[Quad]) -> None:
        self._name, self._quads = name, quads
        self._columns: tuple[list[Term], ...] = ([], [], [])
        self._keys: dict[int, tuple[int, set[int]]] = {}
        self._numbers: dict[int, tuple[int, dict[int, set[float]]]] = {}

    def keys(self, shape: int) -> set[int]:
        done, keys = self._keys.get(shape) or (0, set())
        if done < len(self._quads):
            keys.update(self._hashes(shape, done))
            self._keys[shape] = len(self._quads), keys
        return keys

    def numbers(self, shape: int, key: int) -> Iterable[float]:
        """The numeric objects of the triples that have this key."""
        done, numbers = self._numbers.get(shape) or (0, {})
        if done < len(self._quads):
            for found, term in zip(self._hashes(shape, done), self._column(2)[done:], strict=True):
                if term[0] == '"' and term[-1] == ">" and (number := number_of(term)) is not None:
                    numbers.setdefault(found, set()).add(number)
            self._numbers[shape] = len(self._quads), numbers
        return numbers.get(key, ())

    def meets(self, link: Iterable[Probe]) -> bool:
        for shape, key, within in link:
            if key in self.keys(shape) and (
                within is None or any(within[0] <= number <= within[1] for number in self.numbers(shape, key))
            ):
                return True
        return False

    def _hashes(self, shape: int, start: int) -> Iterable[int]:
        columns = [self._column(place)[start:] if shape >> place & 1 else repeat("") for place in range(3)]
        return map(hash, zip(*columns, repeat(self._name if shape & 8 else "", len(self._quads) - start), strict=False))

    def _column(self, place: int) -> list[Term]:
        column = self._columns[place]
        if len(column) < len(self._quads):
            column += map(str, map(_GETTERS[place], self._quads[len(column) :]))
        return column
