"""A Bloom filter of 64-bit hashes: pybloom-live's, with hash functions that numpy can compute for many keys at once."""

import io
from collections.abc import Iterator
from typing import Self

import mmh3
import numpy as np
from pybloom_live import BloomFilter

from sparqlwatch.model.arrays import Numbers

_MULTIPLIERS = [mmh3.mmh3_x64_128_uintdigest(bytes([number])) % 2**64 | 1 for number in range(64)]
"""One for each slice. The high half of the product chooses the bit."""


class Filter:
    def __init__(self, bloom: BloomFilter) -> None:
        multipliers, bits = _MULTIPLIERS[: bloom.num_slices], bloom.bits_per_slice

        def places(key: int) -> Iterator[int]:
            return iter([(key * multiplier >> 32 & 0xFFFFFFFF) * bits >> 32 for multiplier in multipliers])

        self._bloom, self._multipliers, bloom.make_hashes = bloom, multipliers, places

    @classmethod
    def empty(cls, capacity: int, error_rate: float) -> Self:
        return cls(BloomFilter(capacity, error_rate))

    @classmethod
    def read(cls, data: bytes) -> Self:
        return cls(BloomFilter.fromfile(io.BytesIO(data)))

    def written(self) -> bytes:
        self._bloom.tofile(file := io.BytesIO())
        return file.getvalue()

    def add(self, key: int) -> None:
        self._bloom.add(key, skip_check=True)

    def accepts(self, keys: Numbers) -> Numbers:
        """For each key, whether the filter may have it."""
        size, half = self._bloom.bits_per_slice, np.uint64(32)
        bits = np.unpackbits(np.frombuffer(self._bloom.bitarray, np.uint8), bitorder="little").view(bool)
        left, accepted = np.arange(len(keys)), np.zeros(len(keys), bool)
        for number, multiplier in enumerate(self._multipliers):
            places = keys * np.uint64(multiplier)
            places >>= half
            places *= np.uint64(size)
            places >>= half
            kept = bits[number * size :].take(places.view(np.int64)).nonzero()[0]
            left, keys = left.take(kept), keys.take(kept)
            if not len(left):
                break
        accepted[left] = True
        return accepted

    def error_rate(self) -> float:
        """The chance that it accepts a key which it does not have, from the share of its bits that are set."""
        return float((self._bloom.bitarray.count() / self._bloom.num_bits) ** self._bloom.num_slices)
