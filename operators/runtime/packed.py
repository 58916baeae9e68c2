"""Many rows as compressed chunks of MessagePack.

They take a tenth of the memory or less, and pass from stage to stage and into a journal without being encoded again. No
chunk takes long to encode or decode, which holds the interpreter lock.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain, islice
from typing import Any, Generic, TypeAlias, TypeVar

import lz4.block
import msgspec

from sparqlwatch.model.rows import Row, Rows

T = TypeVar("T")
AnyRows: TypeAlias = Collection[tuple[Row, int]]
"""Weighted rows, packed or not."""

CHUNK_ROWS = 4096
_DECODERS: dict[bool, Any] = {
    True: msgspec.msgpack.Decoder(Rows).decode,
    False: msgspec.msgpack.Decoder(list[Row]).decode,
}
_ARRAY_16, _ARRAY_32 = 0xDC, 0xDD
_encode = msgspec.msgpack.Encoder().encode
compress: Callable[[bytes], bytes] = lz4.block.compress
decompress: Callable[[bytes], bytes] = lz4.block.decompress


class Packed(Collection[T], Generic[T]):
    """Each chunk is an array of rows, or with `weighted` of rows with their weights."""

    def __init__(self, chunks: list[bytes], size: int, weighted: bool) -> None:
        self.chunks, self.weighted, self._size = chunks, weighted, size

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[T]:
        for array in self.arrays():
            yield from _DECODERS[self.weighted](array)

    def __contains__(self, row: object) -> bool:
        return any(row == each for each in self)

    def arrays(self) -> Iterator[bytes]:
        return map(decompress, self.chunks)


class ItemsByPage:
    """Items that wait for their pages to be built. They wait encoded, as a million tuples would take far more."""

    def __init__(self, numbered: Iterable[tuple[int, object]]) -> None:
        self._bytes, self._sizes = defaultdict[int, bytearray](bytearray), defaultdict[int, int](int)
        for number, item in numbered:
            self._bytes[number] += _encode(item)
            self._sizes[number] += 1

    def numbers(self) -> Iterable[int]:
        return self._sizes.keys()

    def pop(self, number: int) -> bytes:
        """The MessagePack of that page's items, as an array."""
        return array_of(self._sizes.pop(number, 0), self._bytes.pop(number, b""))


def plain_bytes(rows: Packed[Any]) -> int:
    """Each chunk starts with its size before compression."""
    return sum(int.from_bytes(chunk[:4], "little") for chunk in rows.chunks)


def in_chunks(items: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(items)
    while chunk := list(islice(rest, CHUNK_ROWS)):
        yield chunk


def packed(rows: Iterable[T], weighted: bool = True) -> Collection[T]:
    """Fewer rows than fill a chunk stay a list."""
    rest = iter(rows)
    if len(first := list(islice(rest, CHUNK_ROWS))) < CHUNK_ROWS:
        return first
    chunks, size = [], 0
    for chunk in chain([first], in_chunks(rest)):
        chunks.append(compress(_encode(chunk)))
        size += len(chunk)
    return Packed(chunks, size, weighted)


def arrays_of(rows: AnyRows) -> Iterable[bytes]:
    """The MessagePack of each chunk."""
    return rows.arrays() if isinstance(rows, Packed) else map(_encode, in_chunks(rows))


def concatenated(parts: list[AnyRows]) -> AnyRows:
    if len(parts) == 1:
        return parts[0]
    if any(isinstance(part, Packed) for part in parts):
        chunks = (part.chunks if isinstance(part, Packed) else map(compress, arrays_of(part)) for part in parts)
        return Packed(list(chain.from_iterable(chunks)), sum(map(len, parts)), weighted=True)
    return list(chain.from_iterable(parts))


def array_of(size: int, *items: bytes | bytearray | memoryview) -> bytes:
    """The MessagePack of an array of `size` elements, which are encoded already."""
    return b"".join([bytes([_ARRAY_32]), size.to_bytes(4), *items])


def as_array(rows: Packed[Any]) -> msgspec.Raw:
    """The encoder's hook: where packed rows are part of another value, they are stored as a list would be."""
    headers = {_ARRAY_16: 3, _ARRAY_32: 5}
    return msgspec.Raw(array_of(len(rows), *(memoryview(chunk)[headers.get(chunk[0], 1) :] for chunk in rows.arrays())))
