"""The bodies of the HTTP API, but for events and reports."""

import re
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from sparqlwatch.model.destinations import Kind
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import Event
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import EndpointReport

DEFAULT_PORT = 8642
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"

QueryState: TypeAlias = Literal["pending", "live", "stale", "error"]

_ID = re.compile(r"\w(?:[\w .+@-]{0,198}[\w+-])?")


def check_id(query_id: str) -> str:
    if not _ID.fullmatch(query_id):
        raise UserError(
            f"{query_id[:60]!r} cannot be a query's id: use up to 200 letters, digits, spaces and _ . + @ -,"
            " starting with a letter or digit"
        )
    return query_id


class Definition(Options, frozen=True, kw_only=True):
    """A query's text and its options. `group` is any name, by which `add --prune` knows the queries of a folder."""

    query: str
    group: str | None = None


class Health(Struct, omit_defaults=True):
    status: Literal["ok", "unavailable"]
    kafka: str | None = None
    flink: str | None = None
    prefix: str | None = None
    """Of the Kafka topics."""
    problems: list[str] = []


class Problem(Struct, omit_defaults=True):
    """Why a request was refused. `line` and `column` count from 1, in the query."""

    error: str
    line: int | None = None
    column: int | None = None


class QueryInfo(Struct, kw_only=True, omit_defaults=True):
    """A registered query. It is `pending` until the job first reports on it. Documents have no `content` here."""

    id: str
    state: QueryState
    kind: Literal["result", "window", "subscription"]
    vars: list[str]
    query: str
    options: dict[str, Any]
    report: Literal["changes", "istream", "dstream", "rstream"] = "changes"
    source: str | None = None
    message: str | None = None
    warnings: list[str] = []


class QueryPage(Struct):
    """Queries in order of id. `total` counts all that match. Pass `next` as `after` for the following page."""

    queries: list[QueryInfo]
    total: int
    next: str | None


class Outcome(Struct, omit_defaults=True):
    """What became of one query of a batch. `status` is what a PUT would have returned."""

    id: str
    status: int
    warnings: list[str] = []
    problem: Problem | None = None


class Outcomes(Struct):
    results: list[Outcome]


class Explanation(Struct):
    plan: str
    vars: list[str]
    warnings: list[str]


class Endpoints(Struct):
    endpoints: list[EndpointReport]


class DestinationInfo(Struct, kw_only=True):
    """The counts are of events, and of attempts, since the service started. Times are ISO 8601.

    `waiting_since` is the time of the oldest event that has been read and not delivered.
    """

    name: str
    kind: Kind | None = None
    state: Literal["live", "failing"]
    queries: int = 0
    delivered: int = 0
    failures: int = 0
    waiting_since: str | None = None
    next_attempt: str | None = None
    message: str | None = None


class Destinations(Struct):
    destinations: list[DestinationInfo]


class History(Struct):
    """Whole events, oldest first, and the result before them if it is known. History goes back to `earliest`."""

    earliest: str
    start: Event | None
    events: list[Event]


class Published(Struct, omit_defaults=True):
    events: int
    topic: str
    warnings: list[str] = []
