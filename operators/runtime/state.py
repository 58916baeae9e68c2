"""Keyed state: named values of plain data, each stored as a format version and MessagePack.

Every stage keeps one Flink map for each key. Logic reads it once, to build its caches, and then only writes.
"""

from collections.abc import Iterable, Iterator
from typing import Any, Protocol, TypeVar

import msgspec

from sparqlwatch.operators.runtime.packed import as_array

VERSION = 1

T = TypeVar("T")
_encode = msgspec.msgpack.Encoder(enc_hook=as_array).encode
_HEADER = bytes([VERSION])
_GUESSED_BYTES = 512


class NewerStateError(Exception):
    """The state was written by a later release. The job must stop rather than damage it."""


class Backend(Protocol):
    """The part of Flink's `MapState` that is used."""

    def get(self, key: str, /) -> bytes | None: ...
    def put(self, key: str, value: bytes, /) -> None: ...
    def remove(self, key: str, /) -> None: ...
    def keys(self) -> Iterable[str]: ...


class Store:
    """One key's state: values by table and name. With `names`, it is only that part of the backend."""

    __slots__ = ("_backend", "_names", "size")

    def __init__(self, backend: Backend, names: Iterable[str] | None = None) -> None:
        self._backend = backend
        self._names: dict[str, dict[str, int]] = {}
        self.size = 0
        """The bytes of all values. One that has not been read yet counts with a guess."""
        for stored in backend.keys() if names is None else names:
            table, _, name = stored.partition("|")
            self._note(table, name, _GUESSED_BYTES)

    def __bool__(self) -> bool:
        return bool(self._names)

    def tables(self) -> list[str]:
        return sorted(self._names)

    def names(self, table: str) -> list[str]:
        return sorted(self._names.get(table, ()))

    def get(self, table: str, name: str, kind: type[T] | Any) -> T | None:
        if name not in self._names.get(table, ()):
            return None
        stored = self._backend.get(f"{table}|{name}")
        assert stored is not None
        if stored[0] != VERSION:
            raise NewerStateError(f"the state has format version {stored[0]}, and this release reads {VERSION}")
        self._note(table, name, len(stored))
        value: T = msgspec.msgpack.decode(stored[1:], type=kind)
        return value

    def items(self, table: str, kind: type[T] | Any) -> Iterator[tuple[str, T]]:
        """The table's values, in the order of their names."""
        for name in self.names(table):
            value: Any = self.get(table, name, kind)
            yield name, value

    def put(self, table: str, name: str, value: object) -> None:
        """`table` may not contain `|`."""
        stored = _HEADER + _encode(value)
        self._backend.put(f"{table}|{name}", stored)
        self._note(table, name, len(stored))

    def delete(self, table: str, name: str) -> None:
        names = self._names.get(table)
        if names and name in names:
            self._backend.remove(f"{table}|{name}")
            self.size -= names.pop(name)
            if not names:
                del self._names[table]

    def clear(self, table: str) -> None:
        for name, size in self._names.pop(table, {}).items():
            self._backend.remove(f"{table}|{name}")
            self.size -= size

    def _note(self, table: str, name: str, size: int) -> None:
        names = self._names.setdefault(table, {})
        self.size += size - names.get(name, 0)
        names[name] = size
