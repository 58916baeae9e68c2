"""The last good answer of one clause at one endpoint, and when each of its rows was first seen."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator

import msgspec

from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.operators.polling.summary import HASH_BYTES, encode_row, hash_of
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.packed import AnyRows, array_of, compress, decompress, packed
from sparqlwatch.operators.runtime.state import Store

PAGE_ROWS = 256
_encode = msgspec.msgpack.Encoder().encode
_decode_entries = msgspec.msgpack.Decoder(Rows).decode
_decode_rows = msgspec.msgpack.Decoder(list[Row]).decode


class Snapshot:
    """Rows leave it with their provenance token as one more, last column.

    They are held compressed, in pages by their hash, so that a change decodes only the pages that it touches.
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
            yield from _decode_page(page)

    def replace(self, rows: Collection[Row], token: str | None) -> AnyRows:
        """Hold these rows instead, and give the change. Rows that are new get `token`."""
        self._fit(max(len(rows), self._size))
        dealt = self._dealt(rows)
        return self._record(
            entry
            for number in range(len(self._pages))
            for entry in self._set_page(number, Counter(dealt.pop(number, _NONE).rows()), token)
        )

    def update(self, gone: bytes, new: Collection[Row], token: str | None) -> AnyRows:
        """As `replace`, with the present rows less a copy for each hash in `gone`, and with the `new` ones."""
        self._fit(self._size + len(new))
        dealt, hashes = self._dealt(new), defaultdict[int, list[bytes]](list)
        for start in range(0, len(gone), HASH_BYTES):
            digest = gone[start : start + HASH_BYTES]
            hashes[_page_of(digest, len(self._pages))].append(digest)

        def updated(number: int) -> Counter[Row]:
            rows = Counter({row[:-1]: weight for row, weight in _decode_page(self._pages[number])})
            by_hash = {hash_of(encode_row(row)): row for row in rows} if number in hashes else {}
            rows.subtract(by_hash[digest] for digest in hashes.get(number, ()))
            rows.update(dealt.pop(number, _NONE).rows())
            return +rows

        touched = sorted(dealt.keys() | hashes.keys())
        return self._record(entry for number in touched for entry in self._set_page(number, updated(number), token))

    def clear(self) -> None:
        self._journal.clear()

    def _dealt(self, rows: Iterable[Row]) -> dict[int, "_Run"]:
        dealt, pages = defaultdict[int, _Run](_Run), len(self._pages)
        for encoded in map(encode_row, rows):
            dealt[_page_of(hash_of(encoded), pages) if pages > 1 else 0].add(encoded)
        return dealt

    def _set_page(self, number: int, rows: Counter[Row], token: str | None) -> Rows:
        old = {row[:-1]: (row, weight) for row, weight in _decode_page(self._pages[number])}
        self._size += len(rows) - len(old)
        page, change = [], []
        for row, weight in rows.items():
            marked, before = old.pop(row) if row in old else ((*row, token), 0)
            page.append((marked, weight))
            if weight != before:
                change.append((marked, weight - before))
        change += [(marked, -weight) for marked, weight in old.values()]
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


class _Run:
    """Encoded values, one after another."""

    __slots__ = ("_bytes", "_size")

    def __init__(self) -> None:
        self._bytes, self._size = bytearray(), 0

    def add(self, encoded: bytes) -> None:
        self._bytes += encoded
        self._size += 1

    def array(self) -> bytes:
        return array_of(self._size, self._bytes)

    def rows(self) -> list[Row]:
        return _decode_rows(self.array())


_NONE = _Run()


def _decode_page(page: bytes) -> Rows:
    return _decode_entries(decompress(page))


def _page_of(digest: bytes, pages: int) -> int:
    return int.from_bytes(digest[:4]) % pages


def _paged(entries: Iterable[tuple[Row, int]], size: int) -> list[bytes]:
    runs = [_Run() for _ in range(1 + size // PAGE_ROWS)]
    for entry in entries:
        runs[_page_of(hash_of(encode_row(entry[0][:-1])), len(runs))].add(_encode(entry))
    return [compress(run.array()) for run in runs]
