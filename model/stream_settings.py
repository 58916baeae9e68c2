"""How streams are read, and what is reported about reading them."""

from typing import Annotated

from msgspec import Meta, Struct

_Positive = Annotated[int, Meta(gt=0)]


class StreamSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[streams]` table of the configuration file."""

    idle_ms: _Positive = 500
    """A partition that has been read to its end and stays silent this long stops holding back event time."""
    future_ms: _Positive = 300_000
    """How far an event of a live stream may be ahead of both the clock and the stream's newest event."""
    follow_clock_ms: _Positive | None = None
    """With this, the time of a silent live stream follows the clock at this distance, so its windows close."""
    outage_ms: _Positive = 10_000
    """A stream is stale when its source has not answered for this long."""
    held_rows: _Positive = 5_000_000
    """Rows that one query may hold for windows that cannot close yet."""
    event_triples: _Positive = 1_000_000
    """Triples in one event."""
    graph_triples: _Positive = 5_000_000
    """Triples in the graph of one feed of changes, and in one of its transactions."""
    json_ld_contexts: tuple[str, ...] = ()
    """URL prefixes from which remote JSON-LD contexts may be fetched."""
    redelivery_ms: _Positive = 600_000
    """A subscription is notified once of an event that is delivered again within this time."""
    assembly_ms: _Positive = 30_000
    """How long chained matching waits for the rest of an event."""


class StreamProgress(Struct, kw_only=True):
    """How far a file has been read: the status record `stream/<iri>`. Bytes are those on disk."""

    version: int = 1
    stream: str
    bytes_read: int
    bytes_total: int
    events: int
    triples: int
    ended: bool
    note: str = ""
    """How input was taken that could be read in two ways."""
