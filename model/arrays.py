"""Arrow arrays to and from numpy and text. Arrow's own conversions import pandas, which takes a second."""

from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Numbers: TypeAlias = "np.ndarray[Any, Any]"
Texts: TypeAlias = Any
"""An Arrow array of `large_binary`, with no nulls."""


def cut(data: bytes, offsets: Numbers) -> Texts:
    """The spans from each offset to the next, with no copy."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def texts_of(strings: Collection[str]) -> Texts:
    encoded = [string.encode() for string in strings]
    return cut(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))


def take(texts: Texts, places: Numbers) -> Texts:
    buffers = [None, pa.py_buffer(np.ascontiguousarray(places, np.int64))]
    return texts.take(pa.Array.from_buffers(pa.int64(), len(places), buffers))


def numbers_of(array: Any) -> Numbers:
    """Of an array of int32 or of booleans. A null is -1."""
    if array.type == pa.bool_():
        return _bits(array, array.buffers()[1])
    values = np.frombuffer(array.buffers()[1] or b"", np.int32, len(array), 4 * array.offset)
    return np.where(_bits(array, array.buffers()[0]), values, -1) if array.null_count else values


def joined(texts: Texts) -> bytes:
    """With a line break between them."""
    bounds = pa.py_buffer(np.array([0, len(texts)], np.int64))
    as_one = pa.Array.from_buffers(pa.large_list(texts.type), 1, [None, bounds], children=[texts])
    text: bytes = pc.binary_join(as_one, _LINE_BREAK)[0].as_py()
    return text


def separated(text: bytes) -> Texts:
    """Undoes `joined`."""
    return pc.split_pattern(cut(text, np.array([0, len(text)])), "\n").values


def _bits(array: Any, buffer: Any) -> Numbers:
    bits = np.unpackbits(np.frombuffer(buffer or b"", np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


_LINE_BREAK = texts_of(["\n"])[0]
