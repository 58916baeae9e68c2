"""What the match and feed stages ask of a connector that reads events or changes."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeAlias, TypeVar

from msgspec import Struct

from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_events import Rejected

T = TypeVar("T")
_SHORTEST_PAUSE_MS, _LONGEST_PAUSE_MS = 2, 25


class Position(Struct, frozen=True):
    """The next offset of each partition and, if the stream is bounded, the last. Other sources than topics have one.

    A topic that loses its end gives the same offsets to other records. So `last` has the offset and the timestamp
    of the last record that was read from each partition, and `started` is when the reading began.
    `tables` has what a partition's later records need of its earlier ones, as in Jelly.
    `place` is whatever else a source needs to go on, as MessagePack.
    """

    offsets: dict[int, int]
    ends: dict[int, int] | None = None
    last: dict[int, tuple[int, int]] = {}
    started: int | None = None
    tables: dict[int, bytes] = {}
    place: bytes = b""


class Batch(Struct, Generic[T], kw_only=True):
    """What lies between the previous batch and `position`, as (partition, item).

    `drained` is given once every `idle_ms`: the partitions that had nothing more to read at that moment, `checked_at`.
    `lag` comes with it, and counts the records that are still to be read.
    `progress` is the bytes read and the bytes in all. `note` says how input was taken that could be read in two ways.
    `resumptions` has, by its place, each event that is far ahead of those after it, with the time that these reach.
    """

    position: Position
    items: list[tuple[int, T | Rejected]] = []
    drained: list[int] | None = None
    checked_at: int = 0
    lag: int = 0
    progress: tuple[int, int] | None = None
    note: str = ""
    resumptions: dict[int, int] = {}
    ended: bool = False


class Outage(Struct):
    """The source cannot be reached. The next batch says that it is back."""

    message: str


class Reader(Protocol[T]):
    def read(self, now: int) -> Batch[T] | Outage | None:
        """A bounded batch, or None if nothing is ready. It does not wait, and raises `UserError` if it cannot go on.

        The first batch fixes where the stream starts.
        """

    def close(self) -> None: ...


OpenReader: TypeAlias = Callable[[Stream, int, Position | None, Settings], Reader[T]]
"""Read one split, from the position of an earlier batch, or else from the stream's start."""


def next_pause(pause: int, has_read: bool) -> int:
    """Milliseconds until a reader is asked again."""
    return 0 if has_read else min(_LONGEST_PAUSE_MS, pause + _SHORTEST_PAUSE_MS)
