"""A sliding set of keys as Bloom filters, one for each generation.

Invariant: `select` accepts every key that was added and not removed. A filter cannot forget, so a removed
key may be accepted until its generation expires, which is when the last of its keys has left the window.
"""

from collections.abc import Collection, Iterable

import mmh3
from pybloom_live import BloomFilter

_SMALLEST = 16
_SCREEN_SLOTS = 32
"""Slots of the screen for each key that the generations have room for."""


class _Generation:
    __slots__ = ("filter", "keys", "room")

    def __init__(self, capacity: int, error_rate: float) -> None:
        self.filter = BloomFilter(capacity, error_rate)
        self.keys: set[str] = set()
        """Those still in the window."""
        self.room = capacity


class Generations:
    """`count` full generations hold a window's keys, and one more is being filled.

    A probe of one filter costs more than the join would spend on the row (see `benchmarks/bloom_probe.py`).
    So a screen, a sparse filter of one hash over all generations, rejects most keys first.
    """

    def __init__(self, count: int, error_rate: float) -> None:
        self._count, self._error_rate = count, error_rate / (count + 1)
        self._live: list[_Generation] = []
        """The newest first."""
        self._screen = bytearray(1)

    def __len__(self) -> int:
        return len(self._live)

    def add(self, keys: Collection[str]) -> None:
        if not self._live or self._live[0].room < len(keys):
            keys = [*keys, *self._open(len(keys))]
        newest, screen = self._live[0], self._screen
        newest.keys.update(keys)
        newest.room -= len(keys)
        for key in keys:
            newest.filter.add(key, skip_check=True)
            screen[mmh3.hash(key) % len(screen)] = 1

    def remove(self, keys: Collection[str]) -> None:
        for generation in self._live:
            generation.keys.difference_update(keys)
        self._live[1:] = [generation for generation in self._live[1:] if generation.keys]
        if len(self._live) == 1 and not self._live[0].keys:
            self._live.clear()

    def select(self, keys: Iterable[str]) -> set[str]:
        """The keys that some live generation may have."""
        screen, slots, digest = self._screen, len(self._screen), mmh3.hash
        likely = {key for key in keys if screen[digest(key) % slots]}
        return {key for key in likely if any(key in generation.filter for generation in self._live)}

    def _open(self, arriving: int) -> set[str]:
        """Start a generation. If that is one too many, the oldest ends, and its keys are given to be added again."""
        size = arriving + sum(len(generation.keys) for generation in self._live)
        survivors = self._live.pop().keys if len(self._live) > self._count else set()
        capacity = len(survivors) + max(arriving, size // self._count, _SMALLEST)
        self._live.insert(0, _Generation(capacity, self._error_rate))
        self._screen = screen = bytearray(_SCREEN_SLOTS * (size + capacity))
        for generation in self._live:
            for key in generation.keys:
                screen[mmh3.hash(key) % len(screen)] = 1
        return survivors
