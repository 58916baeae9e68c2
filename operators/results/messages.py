"""What the result stage takes, by family, and what the publish stage takes, by query id.

A notice starts at an earlier stage, and travels with the steps so that it keeps its place among the changes.
"""

from typing import Literal, Self, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.events import Kind, State
from sparqlwatch.model.plan import Registration
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.stage import Convert, Message


class Attach(Message, tag="Attach"):
    registration: Registration


class Detach(Message, tag="Detach"):
    query: str
    epoch: str
    plan: str


class Activate(Message, tag="Activate"):
    """The plan's subplans have their first rows in this step. If it has windows, they are this group's."""

    plan: str
    group: int = 0


class Regroup(Message, tag="Regroup"):
    """The plan's windows are now another group's, which hold the same."""

    plan: str
    group: int


class End(Message, tag="End"):
    """Every input is finite and has ended."""

    plan: str


class Retire(Message, tag="Retire"):
    """The plan's last query has gone."""

    plan: str


class Status(Message, tag="Status"):
    """News of a source, for the plan's queries or only for the one with this (query id, epoch).

    With no source it gives no event, and only says that the plan's streams are being read.
    """

    plan: str
    state: State
    source: str | None = None
    message: str | None = None
    only: tuple[str, str] | None = None


Notice: TypeAlias = Attach | Detach | Status | Activate | Regroup | End | Retire


class Outcome(Struct, omit_defaults=True):
    """What one step did to one bucket's subplans. `failures` gives the cause for those that stopped."""

    changes: dict[str, AnyRows] = {}
    failures: dict[str, str] = {}
    uninstalled: list[str] = []
    notices: list[Notice] = []
    window_end: int | None = None
    group: int = 0


class Outcomes(Message, tag="Outcomes"):
    bucket: int
    buckets: int
    outcomes: list[Outcome]

    def map_rows(self, convert: Convert) -> Self:
        outcomes = [
            replace(outcome, changes={name: convert(rows) for name, rows in outcome.changes.items()})
            for outcome in self.outcomes
        ]
        return replace(self, outcomes=outcomes)


class Lookup(Message, tag="Lookup"):
    """A `Fetch` of one registration."""

    query: str
    epoch: str
    request: str


class Repeat(Message, tag="Repeat"):
    """A `Restate` of one registration. It goes to publish by way of result, so that a snapshot comes first."""

    query: str
    epoch: str
    events_lost: bool


ToResult: TypeAlias = Outcomes | Lookup | Repeat


class Open(Message, tag="Open"):
    """A registration begins. Its events wait until all earlier ones of this id are closed."""

    epoch: str
    variables: tuple[str, ...]
    removed: bool = False
    """Set in the publish stage's own copy, by `Removed`."""
    stream: str | None = None
    """The stream that its triples go to."""
    key: tuple[str, ...] = ()
    to: tuple[str, ...] = ()


class Removed(Message, tag="Removed"):
    """The user has removed or replaced the registration. One that has failed is not closed before this."""

    epoch: str


class Body(Struct, array_like=True):
    """An event without its header, as `render.py` makes it: the JSON of each part, with no variable names.

    A large event comes as several bodies, of which all but the last say `more`. Each knows its `largest` part.
    """

    kind: Kind
    parts: list[bytes]
    more: bool = False
    largest: int = 0
    time: int | None = None
    """Of the stream event that a `match` is of."""


class Emit(Message, tag="Emit"):
    """Events to number and write, and news of a source. It is encoded late: never change one after sending it.

    A `closed` body is a registration's last message. With `request`, the body (if any) is a reply instead.
    """

    epoch: str
    bodies: list[Body] = []
    state: tuple[Literal["live", "stale", "error"], str | None, str | None] | None = None
    """A source's new state, the source and a message. The query is live while no source is stale."""
    request: str | None = None


ToPublish: TypeAlias = Open | Emit | Removed | Repeat
