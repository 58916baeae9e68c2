"""The writes of one call, which take effect together when it ends.

A long call writes large values ahead, so that its end is short. Only those under new names go ahead, each with a mark,
and a recovery removes all that are still marked.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

from sparqlwatch.operators.runtime.long_call import LongCall
from sparqlwatch.operators.runtime.state import Backend

T = TypeVar("T")
MARK = "~ahead|"
AHEAD_BYTES = 64 * 1024


class StateReadError(Exception):
    """Flink could not read the state. That is no fault of the message, so the job must fail and recover."""


class Transaction:
    """The `Backend` of one key's logic. A name that is written many times reaches Flink once."""

    __slots__ = ("_ahead", "_state", "_writes", "call")

    def __init__(self, state: Backend) -> None:
        self._state = state
        self._writes: dict[str, bytes | None] = {}
        self._ahead: tuple[str, ...] = ()
        self.call: LongCall | None = None

    def in_flink(self, action: Callable[[], T]) -> T:
        """Do it on the operator's thread."""
        return self.call.ask(action) if self.call else action()

    def get(self, key: str) -> bytes | None:
        return self._writes[key] if key in self._writes else self.in_flink(lambda: self._read(key))

    def put(self, key: str, value: bytes) -> None:
        may_go_ahead = self.call and len(value) >= AHEAD_BYTES and key not in self._writes
        if not (may_go_ahead and self.in_flink(lambda: self._put_ahead(key, value))):
            self._writes[key] = value

    def remove(self, key: str) -> None:
        self._writes[key] = None

    def keys(self) -> Iterable[str]:
        """Those of the last commit."""
        return {name for name in self.in_flink(lambda: list(self._state.keys())) if name[0] != "~"} - {*self._ahead}

    def abort(self) -> None:
        self._writes = dict.fromkeys(self._ahead)

    def undo(self, marks: list[str]) -> set[str]:
        """Remove what a call had written ahead when the checkpoint was taken, and name it."""
        self._ahead = tuple(mark.removeprefix(MARK) for mark in marks)
        names = set(self._ahead)
        self.abort()
        self.commit()
        return names

    def commit(self) -> None:
        for key, value in self._writes.items():
            if value is None:
                self._state.remove(key)
            else:
                self._state.put(key, value)
        for key in self._ahead:
            self._state.remove(MARK + key)
        self._writes.clear()
        self._ahead = ()

    def _read(self, key: str) -> bytes | None:
        try:
            return self._state.get(key)
        except Exception as error:
            raise StateReadError(key) from error

    def _put_ahead(self, key: str, value: bytes) -> bool:
        if self._read(key) is not None:
            return False
        self._state.put(MARK + key, b"\x01")
        self._state.put(key, value)
        self._ahead += (key,)
        return True
