"""What the poll operator needs of a SPARQL client."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from msgspec import Raw, Struct

from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.operators.runtime.packed import in_chunks


class PollError(Exception):
    """There is no complete answer. The message is for the user, and holds no secret."""


class BusyError(PollError):
    """The endpoint wants no requests for `wait` milliseconds, or for a time that it does not state."""

    def __init__(self, message: str, wait: int | None) -> None:
        super().__init__(message)
        self.wait = wait


class Version(Struct, frozen=True, array_like=True):
    """What recognises an answer without parsing it: the hash of its body, and its HTTP validators.

    `round_sizes` are the numbers of rows of its responses that were suspected of being cut, and were not.
    """

    body: bytes = b""
    etag: str | None = None
    modified: str | None = None
    round_sizes: tuple[int, ...] = ()


@dataclass(frozen=True)
class RawRows(Collection[Row]):
    """A large answer, split into rows that are not parsed yet. `parse` raises `PollError`."""

    texts: Sequence[Raw]
    parse: Callable[[list[Raw]], list[Row]]

    def __len__(self) -> int:
        return len(self.texts)

    def __iter__(self) -> Iterator[Row]:
        for chunk in in_chunks(self.texts):
            yield from self.parse(chunk)

    def __contains__(self, row: object) -> bool:
        return any(row == each for each in self)


Turn: TypeAlias = Callable[[], AbstractContextManager[None]]
"""Entered around each HTTP request. It waits until the request is allowed, and counts and times it."""


class Keys(list[Row]):
    """Keys that never change. While they last, so does what a client has made of them, in `memo`."""

    memo: tuple[object, Any] | None = None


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
