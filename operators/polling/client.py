"""What the poll operator needs of a SPARQL client."""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain
from math import inf
from typing import Any, Protocol, TypeAlias

import numpy as np
from msgspec import Struct

from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.summary import HASH_BYTES, Hashes

_MOST_KEPT_ROWS = 100_000


class PollError(Exception):
    """There is no complete answer. The message is for the user, and holds no secret."""


class BusyError(PollError):
    """The endpoint wants no requests for `wait` milliseconds, or for a time that it does not state."""

    def __init__(self, message: str, wait: int | None) -> None:
        super().__init__(message)
        self.wait = wait


class TooManyRowsError(PollError):
    """A merged answer has reached the size from which it is not worth having."""

    def __init__(self, rows: int) -> None:
        super().__init__("the merged answer is too large")
        self.rows = rows


class MergedLiteralsError(PollError):
    """The endpoint is known to give wrong rows for clauses that are merged although they differ in a literal."""


class Version(Struct, frozen=True, array_like=True):
    """What recognises an answer without parsing it: the hash of its body, and its HTTP validators.

    `round_sizes` are the numbers of rows of its responses that were suspected of being cut, and were not.
    """

    body: bytes = b""
    etag: str | None = None
    modified: str | None = None
    round_sizes: tuple[int, ...] = ()


Places: TypeAlias = "np.ndarray[Any, np.dtype[np.int64]]"
"""Of rows in an answer, in rising order."""


@dataclass(frozen=True)
class RawRows(Collection[Row]):
    """An answer whose rows are not parsed yet. Equal `hashes`, which are of their texts, mean equal rows.

    `rows_at` parses some, a part at a time, and raises `PollError`.
    """

    hashes: Hashes
    rows_at: Callable[[Places], Iterator[list[Row]]]

    def __len__(self) -> int:
        return len(self.hashes)

    def __iter__(self) -> Iterator[Row]:
        return chain.from_iterable(self.rows_at(np.arange(len(self))))

    def __contains__(self, row: object) -> bool:
        return any(row == each for each in self)


Turn: TypeAlias = Callable[[], AbstractContextManager[None]]
"""Entered around each HTTP request. It waits until the request is allowed, and counts and times it."""


class ParsedRows:
    """The rows of one query's last answer by the hashes of their texts, so that the next is parsed only where new."""

    def __init__(self) -> None:
        self._last: dict[bytes, Row] = {}
        self._rows: dict[bytes, Row] = {}

    def start_answer(self) -> None:
        self._last, self._rows = self._rows, {}

    def of(self, part: RawRows) -> Collection[Row]:
        if len(self._rows) + len(part) > _MOST_KEPT_ROWS:
            return part
        hashes: list[bytes] = part.hashes.view(f"V{HASH_BYTES}").ravel().tolist()
        rows: list[Any] = list(map(self._last.get, hashes))
        new = [place for place, row in enumerate(rows) if row is None]
        for place, row in zip(new, chain.from_iterable(part.rows_at(np.array(new, np.int64))), strict=True):
            rows[place] = row
        self._rows.update(zip(hashes, rows, strict=True))
        return rows

    def finish_answer(self) -> None:
        self._last = {}


class Keys(list[Row]):
    """Keys that never change. While they last, so does what a client has made of them and of their answers."""

    memo: tuple[object, Any] | None = None
    parsed: ParsedRows | None = None
    most_rows: float = inf
    """An answer with so many raises `TooManyRowsError`, and is not parsed."""


class Client(Protocol):
    """One endpoint. `fetch` blocks, and is called from several threads at once."""

    def fetch(
        self, clause: Clause, keys: list[Row], known: Version, turn: Turn
    ) -> tuple[Collection[Row] | None, Version]:
        """The complete answer, or None if it is still the `known` one. Raises `PollError`."""

    def close(self) -> None:
        """Break off the requests in flight."""


OpenClient: TypeAlias = Callable[[str, EndpointSettings], Client]
"""Neither blocks nor raises: whatever is wrong with the URL is reported by `fetch`."""
