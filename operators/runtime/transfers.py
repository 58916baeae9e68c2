"""Packed rows travel ahead of their message, in pieces between which both stages serve other keys.

    sender     Piece(t) ... Piece(t)   commit: Envelope(the message without its rows, t)
    receiver   stores them             calls its logic with the whole message

Until that commit the sender has only noted that the transfer is open. If the call fails, or a recovery loses it, the
receiver is told to discard the pieces.
"""

import os
import weakref
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeAlias, TypeGuard

import msgspec
from msgspec import Raw, Struct

from sparqlwatch.model.reports import Channel
from sparqlwatch.operators.runtime.packed import Packed, as_array, plain_bytes
from sparqlwatch.operators.runtime.stage import Message, Stage
from sparqlwatch.operators.runtime.state import Store

Output: TypeAlias = tuple[Stage | Channel | None, str, bytes | None]

PREFIX = b"\xc1"
"""MessagePack never uses this byte, so no plain message starts with it."""
OPEN = "~open"
PIECE_BYTES = 2**20
WHOLE_BYTES = 4 * 2**20
"""Rows up to this size stay in their message."""


class Piece(Struct, tag=True, array_like=True):
    transfer: str
    chunks: list[bytes]


class Discard(Struct, tag=True, array_like=True):
    transfer: str


class Envelope(Struct, tag=True, array_like=True):
    """`transfers` are by the place of their rows in `map_rows`, each with its size and whether it is weighted."""

    message: Raw
    transfers: dict[int, tuple[str, int, bool]]


class _TooLargeError(Exception):
    pass


def goes_ahead(rows: Collection[Any]) -> TypeGuard[Packed[Any]]:
    return isinstance(rows, Packed) and plain_bytes(rows) > WHOLE_BYTES


def _in_message(rows: Packed[Any]) -> Raw:
    if goes_ahead(rows):
        raise _TooLargeError
    return as_array(rows)


_encode = msgspec.msgpack.Encoder(enc_hook=_in_message).encode
_decode = msgspec.msgpack.Decoder(Piece | Discard | Envelope).decode


def read(payload: bytes) -> Piece | Discard | Envelope | None:
    """None for a plain message."""
    return _decode(memoryview(payload)[1:]) if payload.startswith(PREFIX) else None


@dataclass(slots=True)
class _Transfer:
    stage: Stage
    key: str
    rows: "weakref.ref[Packed[Any]] | None"
    sent: int = 0
    claimed: bool = False


class Transfers:
    """Those that one key has open. Its writes and `outputs` do not wait for a commit."""

    def __init__(self, store: Store) -> None:
        self._store = store
        receivers: dict[str, tuple[Stage, str]] = dict(store.items(OPEN, tuple[Stage, str]))
        self._open = {name: _Transfer(stage, key, None) for name, (stage, key) in receivers.items()}
        self.outputs: list[Output] = []

    def __bool__(self) -> bool:
        return bool(self._open or self.outputs)

    def advance(self, stage: Stage, key: str, rows: Packed[Any]) -> bool:
        """Send one more piece. Gives whether all have gone."""
        name = self._name(stage, key, rows)
        if name is None:
            name = os.urandom(8).hex()
            self._open[name] = _Transfer(stage, key, weakref.ref(rows))
            self._store.put(OPEN, name, (stage, key))
        transfer, chunks, size = self._open[name], [], 0
        while size < PIECE_BYTES and transfer.sent < len(rows.chunks):
            chunks.append(rows.chunks[transfer.sent])
            size += len(chunks[-1])
            transfer.sent += 1
        if chunks:
            self.outputs.append((stage, key, PREFIX + _encode(Piece(name, chunks))))
        return transfer.sent == len(rows.chunks)

    def claim(self, stage: Stage, key: str, rows: Packed[Any]) -> str:
        """Name a complete transfer for an envelope."""
        name = self._name(stage, key, rows)
        assert name is not None
        self._open[name].claimed = True
        return name

    def abort(self) -> None:
        for transfer in self._open.values():
            transfer.rows, transfer.claimed = None, False

    def commit(self) -> None:
        """Close those that a message has claimed, and discard those whose rows the logic no longer holds."""
        for name, transfer in list(self._open.items()):
            if transfer.claimed or transfer.rows is None or transfer.rows() is None:
                del self._open[name]
                self._store.delete(OPEN, name)
                if not transfer.claimed:
                    self.outputs.append((transfer.stage, transfer.key, PREFIX + _encode(Discard(name))))

    def _name(self, stage: Stage, key: str, rows: Packed[Any]) -> str | None:
        for name, each in self._open.items():
            if (each.stage, each.key) == (stage, key) and not each.claimed and each.rows and each.rows() is rows:
                return name
        return None


def payload_of(message: Any, transfer: Callable[[Packed[Any]], str]) -> bytes:
    """`transfer` sends rows ahead, and names their transfer."""
    try:
        return _encode(message)
    except _TooLargeError:
        return _enveloped(message, transfer)


def _enveloped(message: Message, transfer: Callable[[Packed[Any]], str]) -> bytes:
    transfers, places = {}, count()

    def take(rows: Collection[Any]) -> Collection[Any]:
        place = next(places)
        if not goes_ahead(rows):
            return rows
        transfers[place] = transfer(rows), len(rows), rows.weighted
        return []

    return PREFIX + _encode(Envelope(Raw(_encode(message.map_rows(take))), transfers))
