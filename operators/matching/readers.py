"""What the match stage asks of a connector that reads a stream."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from msgspec import Struct

from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_events import Parsed


class Position(Struct, frozen=True):
    """The next offset of each partition and, if the stream is bounded, the last. A file is one partition.

    A topic that loses its end gives the same offsets to other records. So `last` has the offset and the timestamp
    of the last record that was read from each partition, and `started` is when the reading began.
    `tables` has what a partition's later records need of its earlier ones, as in Jelly.
    """

    offsets: dict[int, int]
    ends: dict[int, int] | None = None
    last: dict[int, tuple[int, int]] = {}
    started: int | None = None
    tables: dict[int, bytes] = {}


class Batch(Struct, kw_only=True):
    """What lies between the previous batch and `position`, as (partition, item).

    `drained` is given once every `idle_ms`: the partitions that had nothing more to read at that moment, `checked_at`.
    `lag` comes with it, and counts the records that are still to be read.
    `progress` is the bytes read and the bytes in all. `note` says how input was taken that could be read in two ways.
    `resumptions` has, by its place, each event that is far ahead of those after it, with the time that these reach.
    """

    position: Position
    items: list[tuple[int, Parsed]] = []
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


class Reader(Protocol):
    def read(self, now: int) -> Batch | Outage | None:
        """A bounded batch, or None if nothing is ready. It does not wait, and raises `UserError` if it cannot go on.

        The first batch fixes where the stream starts.
        """

    def close(self) -> None: ...


OpenReader: TypeAlias = Callable[[Stream, int, Position | None, Settings], Reader]
"""Read one split, from the position of an earlier batch, or else from the stream's start."""
