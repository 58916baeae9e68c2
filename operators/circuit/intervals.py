"""Closed intervals, searched by a point that they contain.

Intervals are kept by their length's power of two, and within that by their low end. A search in one class
looks back by that length only, so it visits little but what it finds.
"""

from collections.abc import Iterator
from math import frexp, inf, ldexp

from sortedcontainers import SortedList


class Intervals:
    """Each interval has a number. An interval with no low end is kept mirrored, so that it has one."""

    __slots__ = ("_classes", "size")

    def __init__(self) -> None:
        self._classes: dict[tuple[int, float], SortedList] = {}
        self.size = 0

    def add(self, low: float, high: float, number: int) -> None:
        group, entry = _filed(low, high, number)
        if group not in self._classes:
            self._classes[group] = SortedList()
        self._classes[group].add(entry)
        self.size += 1

    def remove(self, low: float, high: float, number: int) -> None:
        group, entry = _filed(low, high, number)
        self._classes[group].remove(entry)
        self.size -= 1
        if not self._classes[group]:
            del self._classes[group]

    def containing(self, point: float) -> Iterator[int]:
        for (sign, reach), entries in self._classes.items():
            at = sign * point
            yield from (number for _, high, number in entries.irange((at - reach,), (at, inf, inf)) if high >= at)


def _filed(low: float, high: float, number: int) -> tuple[tuple[int, float], tuple[float, float, int]]:
    if low == -inf:
        return (-1, inf), (-high, inf, number)
    return (1, inf if high == inf else ldexp(1.001, frexp(high - low)[1])), (low, high, number)
