"""A few bytes that tell whether an answer has changed, and by how much. Row order does not count."""

import heapq
from collections.abc import Iterable
from typing import Any, TypeAlias

import mmh3
import msgspec
import numpy as np
from msgspec import Struct

from sparqlwatch.model.rows import Row
from sparqlwatch.operators.runtime.packed import in_chunks

Hashes: TypeAlias = "np.ndarray[Any, np.dtype[np.uint64]]"
"""128-bit hashes, each as its low half and its high one."""

HASH_BYTES = 16
_SKETCH_SIZE = 32
encode_row = msgspec.msgpack.Encoder().encode
hash_of = mmh3.mmh3_x64_128_digest


class Summary(Struct, frozen=True, array_like=True):
    digest: bytes
    """The sum of the rows' 128-bit hashes."""
    rows: int
    sketch: tuple[int, ...] = ()
    """The smallest of their 32-bit hashes."""


def hashes_of(texts: Iterable[Any]) -> Hashes:
    digests = b"".join([b"".join(map(hash_of, chunk)) for chunk in in_chunks(texts)])
    return np.frombuffer(digests, "<u8").reshape(-1, 2)


def summarise(rows: list[Row], sketch: bool = False) -> Summary:
    hashes = [mmh3.mmh3_x64_128_uintdigest(encode_row(row)) for row in rows]
    smallest = heapq.nsmallest(_SKETCH_SIZE, {value & 0xFFFFFFFF for value in hashes}) if sketch else ()
    return Summary((sum(hashes) % 2**128).to_bytes(16), len(rows), tuple(smallest))


def summary_of(hashes: Hashes, sketch: bool) -> Summary:
    """As `summarise`, for rows of which only the hashes are at hand."""
    words = hashes.view("<u4")
    total = sum(part << 32 * place for place, part in enumerate(words.sum(axis=0, dtype=np.uint64).tolist()))
    smallest = np.unique(words[:, 0])[:_SKETCH_SIZE].tolist() if sketch else ()
    return Summary((total % 2**128).to_bytes(16), len(hashes), tuple(smallest))


def changed(old: Summary, removed: list[Row], added: list[Row]) -> Summary:
    """The summary after a change, which keeps the old sketch."""
    lost, gained = (int.from_bytes(summarise(rows).digest) for rows in (removed, added))
    total = (int.from_bytes(old.digest) - lost + gained) % 2**128
    return Summary(total.to_bytes(16), old.rows - len(removed) + len(added), old.sketch)


def distance(old: Summary, new: Summary) -> float:
    """Jaccard's distance: exact for small answers, estimated for large ones, and 0 only for equal ones."""
    if old.digest == new.digest:
        return 0
    sample = sorted({*old.sketch, *new.sketch})[:_SKETCH_SIZE]
    shared = set(sample).intersection(old.sketch, new.sketch)
    return max(1 - len(shared) / max(len(sample), 1), 1 / max(old.rows, new.rows, 1))
