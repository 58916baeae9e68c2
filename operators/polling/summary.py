"""A few bytes that tell whether an answer has changed, and by how much. Row order does not count."""

import heapq

import mmh3
import msgspec
from msgspec import Struct

from sparqlwatch.model.rows import Row

_SKETCH_SIZE = 32
_encode = msgspec.msgpack.Encoder().encode


class Summary(Struct, frozen=True, array_like=True):
    digest: bytes
    """The sum of the rows' 128-bit hashes."""
    rows: int
    sketch: tuple[int, ...] = ()
    """The smallest of their 32-bit hashes."""


def summarise(rows: list[Row], sketch: bool = False) -> Summary:
    hashes = list(map(mmh3.mmh3_x64_128_uintdigest, map(_encode, rows)))
    smallest = heapq.nsmallest(_SKETCH_SIZE, {value & 0xFFFFFFFF for value in hashes}) if sketch else ()
    return Summary((sum(hashes) % 2**128).to_bytes(16), len(rows), tuple(smallest))


def distance(old: Summary, new: Summary) -> float:
    """Jaccard's distance: exact for small answers, estimated for large ones, and 0 only for equal ones."""
    if old.digest == new.digest:
        return 0
    sample = sorted({*old.sketch, *new.sketch})[:_SKETCH_SIZE]
    shared = set(sample).intersection(old.sketch, new.sketch)
    return max(1 - len(shared) / max(len(sample), 1), 1 / max(old.rows, new.rows, 1))
