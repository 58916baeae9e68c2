"""The last good answer of one clause at one endpoint, and when each of its rows was first seen."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import TypeAlias

import msgspec
from msgspec import Raw

from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.operators.polling.summary import HASH_BYTES, encode_row, hash_of
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.packed import AnyRows, ItemsByPage, compress, decompress, packed
from sparqlwatch.operators.runtime.state import Store

_Page: TypeAlias = dict[bytes, tuple[Raw, str | None, int]]
"""By a row's hash: its MessagePack, its token and its weight."""
_New: TypeAlias = list[tuple[bytes, Raw, str | None, int]]

PAGE_ROWS = 32
_encode = msgspec.msgpack.Encoder().encode
_decode_page = msgspec.msgpack.Decoder(_Page).decode
_decode_new = msgspec.msgpack.Decoder(_New).decode
_decode_row = msgspec.msgpack.Decoder(Row).decode


class Snapshot:
    """Rows leave it with their provenance token as one more, last column.

    They are held compressed, in pages by their hash, so that a change opens only the pages that it touches.
    """

    __slots__ = ("_journal", "_pages", "_size")

    def __init__(self, store: Store, table: str) -> None:
        self._journal = Journal(store, table)
        stored = self._journal.load()
        self._size = len(stored)
        self._pages = _paged(stored.items(), self._size)

    def rows(self) -> Iterator[Row]:
        """Each once, and without its token."""
        return (row[:-1] for row, _ in self.contents())

    def contents(self) -> Iterator[tuple[Row, int]]:
        for page in self._pages:
            for row, token, weight in _decode_page(decompress(page)).values():
                yield (*_decode_row(row), token), weight

    def replace(self, rows: Collection[Row], token: str | None) -> AnyRows:
        """Hold these rows instead, and give the change. Rows that are new get `token`."""
        self._fit(max(len(rows), self._size))
        new = _by_page(((row, token, 1) for row in rows), len(self._pages))
        numbers = range(len(self._pages))
        return self._record(entry for number in numbers for entry in self._change(number, None, new.pop(number)))

    def update(self, gone: bytes, rows: Collection[Row], token: str | None) -> AnyRows:
        """As `replace`, with the present rows less a copy for each hash in `gone`, and with these."""
        self._fit(self._size + len(rows))
        new, hashes = _by_page(((row, token, 1) for row in rows), len(self._pages)), defaultdict[int, list[bytes]](list)
        for start in range(0, len(gone), HASH_BYTES):
            digest = gone[start : start + HASH_BYTES]
            hashes[_page_of(digest, len(self._pages))].append(digest)
        numbers = sorted({*new.numbers(), *hashes})
        return self._record(
            entry for number in numbers for entry in self._change(number, hashes.get(number, []), new.pop(number))
        )

    def clear(self) -> None:
        self._journal.clear()

    def _change(self, number: int, gone: list[bytes] | None, new: bytes) -> Rows:
        """Without `gone`, all of the page's rows are."""
        page = _decode_page(decompress(self._pages[number]))
        weights = {digest: -entry[2] for digest, entry in page.items()} if gone is None else {}
        self._size -= len(page)
        for digest in gone or ():
            weights[digest] = weights.get(digest, 0) - 1
        for digest, row, token, weight in _decode_new(new):
            page.setdefault(digest, (row, token, 0))
            weights[digest] = weights.get(digest, 0) + weight
        change: Rows = []
        for digest, weight in weights.items():
            if weight:
                row, token, before = page.pop(digest)
                change.append(((*_decode_row(row), token), weight))
                if before + weight:
                    page[digest] = row, token, before + weight
        self._size += len(page)
        if change:
            self._pages[number] = compress(_encode(page))
        return change

    def _record(self, entries: Iterable[tuple[Row, int]]) -> AnyRows:
        change = packed(entries)
        self._journal.append(change, self._size, self.contents)
        return change

    def _fit(self, size: int) -> None:
        if not len(self._pages) // 4 <= size // PAGE_ROWS <= len(self._pages) * 2:
            self._pages = _paged(self.contents(), size)


def _by_page(entries: Iterable[tuple[Row, str | None, int]], pages: int) -> ItemsByPage:
    """Each page's rows, with their tokens and weights, decode as `_New`."""

    def numbered() -> Iterator[tuple[int, object]]:
        for row, token, weight in entries:
            digest = hash_of(encoded := encode_row(row))
            yield _page_of(digest, pages), (digest, Raw(encoded), token, weight)

    return ItemsByPage(numbered())


def _page_of(digest: bytes, pages: int) -> int:
    return int.from_bytes(digest[:4]) % pages


def _paged(entries: Iterable[tuple[Row, int]], size: int) -> list[bytes]:
    pages = 1 + size // PAGE_ROWS
    waiting = _by_page(((row[:-1], row[-1], weight) for row, weight in entries), pages)
    decoded = (_decode_new(waiting.pop(number)) for number in range(pages))
    return [compress(_encode({entry[0]: entry[1:] for entry in page})) for page in decoded]
