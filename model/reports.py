"""What the job writes besides events, as JSON, and the channels that it writes to."""

from enum import StrEnum
from typing import Literal

from msgspec import Raw, Struct

VERSION = 1


class Channel(StrEnum):
    """Each is the Kafka topic `<prefix>.<value>`."""

    CHANGES = "changes"
    """`Event`, by query id."""
    COMMANDS = "commands"
    """`Command`. One partition, compacted."""
    STATUS = "status"
    """`QueryReport` by `query/<id>` and `EndpointReport` by `endpoint/<url>`. Compacted; no value deletes."""
    REPLIES = "replies"
    """`Reply`, by request."""
    DEAD_LETTERS = "dead-letters"
    """`DeadLetter`, by source."""


class _Report(Struct, kw_only=True):
    version: int = VERSION


class QueryReport(_Report):
    """Sent when a query's state changes. A stream query misses no event published after its first report."""

    query: str
    epoch: str
    state: Literal["live", "stale", "error"]
    source: str | None = None
    message: str | None = None


class EndpointReport(_Report):
    """Times are ISO 8601. `budget_used` is the share of the current slot's budget, if there is a budget.

    `batches` is how many polls a round of the `clauses` takes, which is fewer if some are merged.
    """

    endpoint: str
    state: Literal["live", "failing", "paused"]
    clauses: int
    polls: int
    failures: int
    budget_used: float | None
    next_poll: str | None
    message: str | None = None
    batches: int | None = None


class Reply(_Report):
    """One part of the answer to a request, whose command says what `event` holds.

    For a `Fetch` it is part of a `snapshot` event whose `seq` is that of the query's latest message. It is JSON null
    for a `Ping`, and for a query that is unknown, has no result yet, has failed or is a subscription.
    """

    request: str
    epoch: str | None = None
    event: Raw = Raw(b"null")
    last: bool = True


class DeadLetter(_Report):
    """A record that could not be used. `record` is its text, or base64 where `encoding` says so."""

    time: str
    source: str
    reason: str
    record: str
    encoding: Literal["text", "base64"] = "text"
