"""What has reached a key and no finished call has taken: messages, and the pieces of their rows. It is keyed state."""

from collections import deque
from collections.abc import Callable, Collection
from itertools import count, islice
from typing import Any

from sparqlwatch.operators.runtime import transfers
from sparqlwatch.operators.runtime.packed import Packed
from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.runtime.transfers import Discard, Envelope, Piece

TIMER = b""
"""Stands for the key's timer among its messages."""
FULL_BYTES = 32 * 2**20
_MESSAGES, _PIECES = "~messages", "~pieces/"


class Inbox:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._chunks: dict[str, list[bytes]] = {}
        for table in store.tables():
            if table.startswith(_PIECES):
                pieces: dict[str, list[bytes]] = dict(store.items(table, list[bytes]))
                self._chunks[table.removeprefix(_PIECES)] = [chunk for piece in pieces.values() for chunk in piece]
        stored: dict[str, bytes] = dict(store.items(_MESSAGES, bytes))
        self.waiting = deque(stored.values())
        self._first = int(next(iter(stored), "0"), 16)
        self._sizes = deque(map(self.size_of, self.waiting))
        self._total = sum(self._sizes)

    def __bool__(self) -> bool:
        return bool(self._store)

    @property
    def is_full(self) -> bool:
        """The message in hand and the largest other do not count: a join of two large answers must not fill it."""
        behind = self._total - self._sizes[0] if self._sizes else 0
        return behind > FULL_BYTES and behind - max(islice(self._sizes, 1, None)) > FULL_BYTES

    def size_of(self, payload: bytes) -> int:
        return len(payload) + sum(len(chunk) for name in _transfers_of(payload) for chunk in self._chunks[name])

    def take_in(self, piece: Piece | Discard) -> None:
        if isinstance(piece, Discard):
            self._drop(piece.transfer)
            return
        chunks = self._chunks.setdefault(piece.transfer, [])
        self._store.put(_PIECES + piece.transfer, f"{len(chunks):012x}", piece.chunks)
        chunks += piece.chunks

    def push(self, payload: bytes) -> None:
        self._store.put(_MESSAGES, f"{self._first + len(self.waiting):012x}", payload)
        self.waiting.append(payload)
        self._sizes.append(self.size_of(payload))
        self._total += self._sizes[-1]

    def open(self, envelope: Envelope, decode: Callable[[Any], Any]) -> Any:
        places = count()

        def give(rows: Collection[Any]) -> Collection[Any]:
            if transfer := envelope.transfers.get(next(places)):
                name, size, weighted = transfer
                return Packed(self._chunks[name], size, weighted)
            return rows

        return decode(envelope.message).map_rows(give)

    def finish(self, payload: bytes) -> None:
        """A call has taken this message, which is the first that waits if any does."""
        for name in _transfers_of(payload):
            self._drop(name)
        if self.waiting:
            self._store.delete(_MESSAGES, f"{self._first:012x}")
            self._first += 1
            self.waiting.popleft()
            self._total -= self._sizes.popleft()

    def _drop(self, transfer: str) -> None:
        self._chunks.pop(transfer, None)
        self._store.clear(_PIECES + transfer)


def _transfers_of(payload: bytes) -> list[str]:
    envelope = transfers.read(payload)
    return [name for name, _, _ in envelope.transfers.values()] if isinstance(envelope, Envelope) else []
