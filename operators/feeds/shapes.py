"""Finds what a triple concerns, at a cost that does not grow with the number of patterns."""

from collections import Counter
from collections.abc import Iterator
from typing import Generic, TypeVar

from sparqlwatch.model.changes import Quad
from sparqlwatch.model.inputs import Pattern, Shape

T = TypeVar("T")


def shape_of(pattern: Pattern) -> Shape:
    s, p, o = (part if isinstance(part, str) else None for part in pattern.places[:3])
    return s, p, o


class ShapeIndex(Generic[T]):
    def __init__(self) -> None:
        self._items: dict[Shape, set[T]] = {}
        self._kinds: Counter[tuple[bool, ...]] = Counter()
        """Which places the shapes have constants in."""

    def add(self, shape: Shape, item: T) -> None:
        self._items.setdefault(shape, set()).add(item)
        self._kinds[tuple(map(bool, shape))] += 1

    def remove(self, shape: Shape, item: T) -> None:
        self._items[shape].remove(item)
        if not self._items[shape]:
            del self._items[shape]
        self._kinds -= Counter([tuple(map(bool, shape))])

    def find(self, quad: Quad) -> Iterator[T]:
        for s, p, o in self._kinds:
            yield from self._items.get((quad[0] if s else None, quad[1] if p else None, quad[2] if o else None), ())
