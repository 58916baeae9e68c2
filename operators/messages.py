"""What the stages send each other, grouped by receiver. On the wire each is MessagePack."""

from typing import Literal, TypeAlias

from msgspec import Struct

from sparqlwatch.model.commands import Ask
from sparqlwatch.model.events import Kind, State
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import Feed, Fragment, Pace, Registration
from sparqlwatch.model.rows import Row, Rows


class _Message(Struct, tag_field="op", omit_defaults=True):
    pass


# To poll, by endpoint URL.


class Watch(_Message, tag="Watch"):
    """One user more (+1) or fewer (-1) wants this clause at this pace."""

    clause: Clause
    pace: Pace
    queries: int


ToPoll: TypeAlias = Watch | Ask


# To diff, by input id.


class Subscribe(_Message, tag="Subscribe"):
    """One plan more (+1) or fewer (-1) of a family reads these feeds of the input.

    `clause` describes a polled input. A static one comes with its `rows`.
    """

    family: str
    feeds: tuple[Feed, ...]
    queries: int
    clause: Clause | None = None
    rows: Rows | None = None


class Answer(_Message, tag="Answer"):
    """A complete answer, with canonical blank node labels, that differs from the last or ends a failure.

    `keys` are those of the `Ask` that it covers.
    """

    clause: Clause
    endpoint: str
    time: int
    rows: list[Row]
    keys: list[Row] = []


class Failure(_Message, tag="Failure"):
    """A poll failed: sent for the first of a run of failures, and again if the `keys` asked for change."""

    clause: Clause
    endpoint: str
    time: int
    message: str
    keys: list[Row] = []


class Forget(_Message, tag="Forget"):
    """The clause is no longer polled at this endpoint. Polling it again starts with a new `Answer`."""

    endpoint: str


ToDiff: TypeAlias = Subscribe | Answer | Failure | Forget


# To match, by `stream_key`.


class Listen(_Message, tag="Listen"):
    """A query reads this stream, which is `registration.plan.streams[stream]`."""

    registration: Registration
    stream: int


class Unlisten(_Message, tag="Unlisten"):
    query: str
    epoch: str
    stream: int


ToMatch: TypeAlias = Listen | Unlisten


# To share, by plan and pace, and from there to route, by family.


class Attach(_Message, tag="Attach"):
    registration: Registration


class Detach(_Message, tag="Detach"):
    query: str
    epoch: str
    plan: str


ToShare: TypeAlias = Attach | Detach


# To route, by family.


class Update(_Message, tag="Update"):
    """One input changed, all at once: `changes` for feeds that the family has, `loads` for new ones.

    A load replaces whatever the family still holds of that feed. `failures` has the cause for each source
    of the input that is failing now.
    """

    input: str
    changes: dict[str, Rows] = {}
    loads: list[tuple[Feed, Rows]] = []
    failures: dict[str, str] = {}


class Release(_Message, tag="Release"):
    """These feeds get no more updates. With `last`, none of the input's do."""

    input: str
    feeds: list[str]
    last: bool


ToRoute: TypeAlias = Attach | Detach | Update | Release


# To join, by bucket, and from there to result, by family.


class Activate(_Message, tag="Activate"):
    """The plan's fragments have their first rows in this step."""

    plan: str


class End(_Message, tag="End"):
    """Every input is finite and has ended."""

    plan: str


class Retire(_Message, tag="Retire"):
    """The plan's last query has gone."""

    plan: str


class Status(_Message, tag="Status"):
    """News of a source, for the plan's queries or only for the one with this (query id, epoch).

    With no source it gives no event, and only says that the plan's streams are being read.
    """

    plan: str
    state: State
    source: str | None = None
    message: str | None = None
    only: tuple[str, str] | None = None


Notice: TypeAlias = Attach | Detach | Status | Activate | End | Retire


class Step(Struct, omit_defaults=True):
    """One atomic change of a family, as one bucket sees it. Only bucket 0 carries the `notices`."""

    changes: dict[str, Rows] = {}
    loads: dict[str, Rows] = {}
    install: list[Fragment] = []
    uninstall: list[str] = []
    notices: list[Notice] = []
    window_end: int | None = None


class Steps(_Message, tag="Steps"):
    family: str
    bucket: int
    buckets: int
    steps: list[Step]


class Outcome(Struct, omit_defaults=True):
    """What one step did to one bucket's fragments. `failures` gives the cause for those that stopped."""

    changes: dict[str, Rows] = {}
    failures: dict[str, str] = {}
    uninstalled: list[str] = []
    notices: list[Notice] = []
    window_end: int | None = None


class Outcomes(_Message, tag="Outcomes"):
    bucket: int
    buckets: int
    outcomes: list[Outcome]


class Lookup(_Message, tag="Lookup"):
    """A `Fetch` of one registration."""

    query: str
    epoch: str
    request: str


ToResult: TypeAlias = Outcomes | Lookup


# To publish, by query id.


class Open(_Message, tag="Open"):
    """A registration begins. Its events wait until all earlier ones of this id are closed."""

    epoch: str
    variables: tuple[str, ...]


class Body(Struct, array_like=True):
    """An event without its header, as `render.py` makes it: the JSON of each part, with no variable names."""

    kind: Kind
    parts: list[bytes]


class Emit(_Message, tag="Emit"):
    """Events to number and write, and news of a source. It is encoded late: never change one after sending it.

    A `closed` body is a registration's last message. With `request`, the body (if any) is a reply instead.
    """

    epoch: str
    bodies: list[Body] = []
    state: tuple[Literal["live", "stale", "error"], str | None, str | None] | None = None
    """A source's new state, the source and a message. The query is live while no source is stale."""
    request: str | None = None


ToPublish: TypeAlias = Open | Emit
