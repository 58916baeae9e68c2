"""An answer in JSON, cut into the texts of its rows, so that only those that are wanted need to be parsed.

It is read in slices, as decoding holds the interpreter lock. A slice ends at what looks like the end of a row. If it
then decodes, that was one, since it began at the start of a row.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np
from msgspec import Raw, Struct

from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.client import Places, RawRows
from sparqlwatch.operators.polling.summary import hashes_of

SLICE_BYTES = 2**20
_BETWEEN_ROWS = re.compile(rb"\}(\s*,\s*)\{")
_OPENING, _CLOSING = b'{"results":{"bindings":[', b"]}}"


class _Head(Struct):
    vars: list[str] = []


class _Results(Struct):
    bindings: list[Raw]


class _Document(Struct):
    results: _Results
    head: _Head | None = None


_decode = msgspec.json.Decoder(_Document).decode


def split(body: bytes, parse: Callable[[bytes], list[Row]], scope: int) -> RawRows | None:
    """None unless it is plain JSON with rows. `parse` takes a body, and `scope` tells responses apart."""
    spans: list[tuple[int, int]] = []
    hashes: list[Any] = []
    head, start, size = None, 0, SLICE_BYTES
    while start < len(body):
        gap = _BETWEEN_ROWS.search(body, start + size)
        end, following = gap.span(1) if gap else (len(body), len(body))
        try:
            document = _slice(body, start, end)
        except (ValueError, RecursionError):
            if gap is None:
                return None
            size *= 2
            continue
        spans.append((start, end))
        hashes.append(hashes_of(document.results.bindings))
        head, start, size = head or document.head, following, SLICE_BYTES
    if head is None:
        return None
    firsts = np.cumsum([0, *map(len, hashes)])
    around = b'{"head":%s,"results":{"bindings":[' % msgspec.json.encode(head), _CLOSING

    def rows_at(places: Places) -> Iterator[list[Row]]:
        for span, first, own in zip(spans, firsts, np.split(places, np.searchsorted(places, firsts[1:])), strict=False):
            if len(own):
                texts = _slice(body, *span).results.bindings
                yield parse(b",".join([texts[place] for place in (own - first).tolist()]).join(around))

    return RawRows(np.concatenate(hashes) + np.uint64(scope), rows_at)


def _slice(body: bytes, start: int, end: int) -> _Document:
    return _decode(b"".join([_OPENING * (start > 0), memoryview(body)[start:end], _CLOSING * (end < len(body))]))
