"""A large index, as compressed pages of MessagePack. Only the pages that were used last are Python objects.

A key's page is given by the high bits of its hash. So keys in the order of `place` visit each page once, in any index.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, MutableMapping
from typing import Any

import msgspec

from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.operators.circuit.buckets import Bucket, rows_in
from sparqlwatch.operators.runtime.packed import ItemsByPage, compress, decompress

PAGE_ROWS = 32
OPEN_PAGES = 64
MOST_ROWS_OF_A_KEY = 256
"""A key with more is never packed, as a change of one row would decode them all."""
_HASH_BITS = 32
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Rows).decode


def place(key: Hashable) -> int:
    return hash(key) & (1 << _HASH_BITS) - 1


class PackedIndex(MutableMapping[Hashable, Bucket]):
    """It is laid out for about `size` rows. A bucket that is altered must be set again."""

    def __init__(self, key_of: Callable[[Row], Hashable], rows: Iterable[tuple[Row, int]], size: int) -> None:
        bits = (size // PAGE_ROWS).bit_length()
        self._key_of, self._shift = key_of, _HASH_BITS - bits
        self._pages = [b""] * (1 << bits)
        self._open: OrderedDict[int, dict[Hashable, Bucket]] = OrderedDict()
        self._altered: set[int] = set()
        self._large: dict[Hashable, Bucket] = {}
        self._length = 0
        waiting = ItemsByPage((place(key_of(entry[0])) >> self._shift, entry) for entry in rows)
        for number in range(len(self._pages)):
            page = self._indexed(_decode(waiting.pop(number)))
            self._length += len(page)
            self._write(number, page)
        self.first_length = self._length

    def __len__(self) -> int:
        return self._length

    def __contains__(self, key: object) -> bool:
        return key in self._large or key in self._page(key)

    def __getitem__(self, key: Hashable) -> Bucket:
        return self._large[key] if key in self._large else self._page(key)[key]

    def __setitem__(self, key: Hashable, bucket: Bucket) -> None:
        page = self._large if key in self._large else self._page(key, alter=True)
        self._length += key not in page
        page[key] = bucket

    def __delitem__(self, key: Hashable) -> None:
        del (self._large if key in self._large else self._page(key, alter=True))[key]
        self._length -= 1

    def __iter__(self) -> Iterator[Hashable]:
        return (key for key, _ in self.items())

    def items(self) -> Any:
        """An iterator, during which the index may be read but not altered."""
        self._close_pages(0)
        yield from self._large.items()
        for number in range(len(self._pages)):
            yield from self._read(number).items()

    def _page(self, key: Hashable, alter: bool = False) -> dict[Hashable, Bucket]:
        number = place(key) >> self._shift
        if (page := self._open.get(number)) is None:
            self._close_pages(OPEN_PAGES - 1)
            page = self._open[number] = self._read(number)
        if alter:
            self._altered.add(number)
        return page

    def _close_pages(self, kept: int) -> None:
        while len(self._open) > kept:
            number, page = self._open.popitem(last=False)
            if number in self._altered:
                self._altered.remove(number)
                self._write(number, page)

    def _read(self, number: int) -> dict[Hashable, Bucket]:
        return self._indexed(_decode(decompress(self._pages[number])))

    def _write(self, number: int, page: dict[Hashable, Bucket]) -> None:
        rows: Rows = []
        for key, bucket in page.items():
            if not isinstance(bucket, dict):
                rows.append((bucket, 1))
            elif len(bucket) > MOST_ROWS_OF_A_KEY:
                self._large[key] = bucket
            else:
                rows += bucket.items()
        self._pages[number] = compress(_encode(rows))

    def _indexed(self, rows: Rows) -> dict[Hashable, Bucket]:
        key_of, page = self._key_of, dict[Hashable, Bucket]()
        for row, weight in rows:
            if (key := key_of(row)) not in page:
                page[key] = row if weight == 1 else {row: weight}
            else:
                bucket = page[key] = rows_in(page[key])
                bucket[row] = bucket.get(row, 0) + weight
        return page
