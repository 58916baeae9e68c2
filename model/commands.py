"""What the job is told: the JSON records of the commands topic."""

from typing import Any, TypeAlias

import msgspec
from msgspec import Struct, field

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import PollInterval, Registration
from sparqlwatch.model.rows import Row

VERSION = 1
MAX_BYTES = 64 * 2**20


class _Command(Struct, tag_field="op", kw_only=True):
    version: int = VERSION


class Add(_Command, tag="add"):
    """Register a query, in place of any other with its id. The job does not read `definition`."""

    registration: Registration
    definition: dict[str, Any] = {}


class Remove(_Command, tag="remove"):
    query: str


class Fetch(_Command, tag="fetch"):
    """Ask for a query's current result, as `Reply` records."""

    query: str
    request: str


class Ping(_Command, tag="ping"):
    """Ask for an empty `Reply`, to learn that the job is serving."""

    request: str


class Ask(_Command, tag="ask"):
    """Sent by the job to itself, as Flink has no loops: poll a dependent clause for exactly these keys.

    No keys end the polling. A clause with no bound columns has the one empty key. Keys may hold blank nodes,
    which are covered but never sent.
    """

    clause: Clause
    endpoint: str
    keys: list[Row]
    interval: PollInterval = field(name="pace")


class Suspend(_Command, tag="suspend"):
    """This registration has failed: stop all work for it. It keeps its id, and is closed when it is removed."""

    query: str
    epoch: str


class ListQueries(_Command, tag="list"):
    """Ask which queries the job has. Each `Reply` holds an object from ids to epochs."""

    request: str


class Recall(_Command, tag="recall"):
    """Ask for the `Add` of each of these queries, one in each `Reply`."""

    request: str
    queries: list[str]


class Restate(_Command, tag="restate"):
    """Kafka has lost records: report every query's state again. With `events_lost`, tell its readers too."""

    events_lost: bool


Command: TypeAlias = Add | Remove | Fetch | Ping | Ask | Suspend | ListQueries | Recall | Restate


class _Versioned(Struct):
    version: int


_decoder: msgspec.json.Decoder[Command] = msgspec.json.Decoder(Command)


def encode(command: Command, limit: int = MAX_BYTES) -> bytes:
    record = msgspec.json.encode(command)
    if len(record) > limit:
        raise UserError(f"the query and the data it matches take {len(record):,} bytes; the limit is {limit:,}")
    return record


def decode(record: bytes) -> Command:
    try:
        version = msgspec.json.decode(record, type=_Versioned).version
        if version != VERSION:
            raise UserError(f"the command has format version {version}, and this release reads {VERSION}")
        return _decoder.decode(record)
    except (ValueError, RecursionError) as error:
        raise UserError(f"not a sparqlwatch command: {error}") from None


def record_key(command: Command) -> str:
    """The topic is compacted by this key, so it always holds what a new job needs to serve every query."""
    match command:
        case Add():
            return f"query/{command.registration.query}"
        case Remove():
            return f"query/{command.query}"
        case Ask():
            return f"ask/{command.clause.id}/{command.endpoint}"
        case _:
            return "request"


def is_final(command: Command) -> bool:
    """Whether a new job needs no record of this command's key, so that a tombstone may follow it."""
    return isinstance(command, Remove) or (isinstance(command, Ask) and not command.keys)
