"""An event as the index sees it: hashes of the constants that its triples offer.

The hashes are Python's own. They never leave the process, and a collision only costs an evaluation.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from sparqlwatch.model.terms import Term
from sparqlwatch.operators.circuit.bounds import number_of
from sparqlwatch.operators.subscriptions.needs import Need

Probe: TypeAlias = tuple[int, int, tuple[float, float] | None]
"""A `Need` in short: which places hold a constant, as bits, the hash of those constants, and the range."""
_SUBJECT, _PREDICATE, _OBJECT, _EVENT = 1, 2, 4, 8


def probe_of(need: Need) -> Probe:
    shape = sum(1 << place for place, term in enumerate(need.terms) if term is not None)
    return shape, hash(tuple(term or "" for term in need.terms)), need.within


class Facts:
    """`triples` may grow between calls."""

    __slots__ = ("_keys", "_name", "_numbers", "_triples")

    def __init__(self, name: Term, triples: Sequence[Sequence[Term]]) -> None:
        self._name, self._triples = name, triples
        self._keys: dict[int, tuple[int, set[int]]] = {}
        self._numbers: dict[int, tuple[int, dict[int, set[float]]]] = {}

    def keys(self, shape: int) -> set[int]:
        done, keys = self._keys.get(shape) or (0, set())
        if done < len(self._triples):
            keys.update(self._hashes(shape, done))
            self._keys[shape] = len(self._triples), keys
        return keys

    def numbers(self, shape: int, key: int) -> Iterable[float]:
        """The numeric objects of the triples that have this key."""
        done, numbers = self._numbers.get(shape) or (0, {})
        if done < len(self._triples):
            for found, (_, _, term) in zip(self._hashes(shape, done), self._triples[done:], strict=True):
                if term[0] == '"' and term[-1] == ">" and (number := number_of(term)) is not None:
                    numbers.setdefault(found, set()).add(number)
            self._numbers[shape] = len(self._triples), numbers
        return numbers.get(key, ())

    def meets(self, link: Iterable[Probe]) -> bool:
        for shape, key, within in link:
            if key in self.keys(shape) and (
                within is None or any(within[0] <= number <= within[1] for number in self.numbers(shape, key))
            ):
                return True
        return False

    def _hashes(self, shape: int, start: int) -> list[int]:
        name = self._name if shape & _EVENT else ""
        return [
            hash((s if shape & _SUBJECT else "", p if shape & _PREDICATE else "", o if shape & _OBJECT else "", name))
            for s, p, o in self._triples[start:]
        ]
