"""A sliding set of keys as Bloom filters, one for each generation.

Invariant: some live filter accepts every key that was added and not removed. A filter cannot forget, so a removed
key may be accepted until its generation expires, which is when the last of its keys has left the window.
"""

from collections.abc import Collection
from itertools import count

from sparqlwatch.operators.bloom.filter import Filter

_SMALLEST = 16


class Generation:
    """Its filter changes whenever its `room` does."""

    __slots__ = ("filter", "keys", "number", "room")

    def __init__(self, number: int, capacity: int, error_rate: float) -> None:
        self.number, self.room, self.filter = number, capacity, Filter.empty(capacity, error_rate)
        self.keys: set[int] = set()
        """Those still in the window."""


class Generations:
    """`full` generations hold a window's keys, and one more is being filled."""

    def __init__(self, full: int, error_rate: float) -> None:
        self._full, self._error_rate, self._numbers = full, error_rate / (full + 1), count()
        self.live: list[Generation] = []
        """The newest first."""

    def add(self, keys: Collection[int]) -> None:
        if not self.live or self.live[0].room < len(keys):
            keys = [*keys, *self._open(len(keys))]
        newest = self.live[0]
        newest.keys.update(keys)
        newest.room -= len(keys)
        for key in keys:
            newest.filter.add(key)

    def remove(self, keys: Collection[int]) -> None:
        for generation in self.live:
            generation.keys.difference_update(keys)
        self.live[1:] = [generation for generation in self.live[1:] if generation.keys]
        if len(self.live) == 1 and not self.live[0].keys:
            self.live.clear()

    def _open(self, arriving: int) -> set[int]:
        """Start a generation. If that is one too many, the oldest ends, and its keys are given to be added again."""
        size = arriving + sum(len(generation.keys) for generation in self.live)
        survivors = self.live.pop().keys if len(self.live) > self._full else set()
        capacity = len(survivors) + max(arriving, size // self._full, _SMALLEST)
        self.live.insert(0, Generation(next(self._numbers), capacity, self._error_rate))
        return survivors
