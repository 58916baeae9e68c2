"""A planned query: plain data that the running job evaluates, so a new query never restarts it.

Where a field has another `name`, that is the one in stored records.
"""

from typing import Literal

from msgspec import Struct, field

from sparqlwatch.model.inputs import Feed, Input, Stream, Window
from sparqlwatch.model.nodes import Node, SortKey
from sparqlwatch.model.rows import Rows

MAX_BUCKETS = 120


class _Data(Struct, frozen=True, omit_defaults=True):
    pass


class Operand(_Data, frozen=True):
    """One use of an input by the buckets of a join, which read it as `Scan(id)`.

    Rows go to the bucket of their column `key`, or to every bucket if that is None. With `provenance`, each
    row has a token as one more, last column. `position` is the operand's place in `Plan.operands` when there are
    several buckets, and means the same in every plan of a family. An operand is `spreadable` when each output
    row derives from exactly one of its rows: the rows of a hot key may then go to any bucket, provided
    that the other operands' rows of that key go to all of them.
    """

    id: str
    input: str
    key: int | None = None
    provenance: bool = False
    position: int = 0
    spreadable: bool = False


class Prefilter(_Data, frozen=True):
    """A row of `prober` affects no result while no row of `builder` has its values. Both are operand ids."""

    builder: str
    builder_columns: tuple[int, ...]
    prober: str
    prober_columns: tuple[int, ...]


class Subplan(_Data, frozen=True):
    """A part of the algebra that runs in each bucket. `Scan(id)` reads the sum over the buckets."""

    id: str
    node: Node


class Dependency(_Data, frozen=True):
    """What a dependent clause must be asked, as distinct rows (endpoint, *values of its bound columns).

    `missing` has rows while the clause's answer does not cover all of `wanted`. No event is sent meanwhile.
    """

    clause: str
    wanted: Node
    missing: Node


class Output(_Data, frozen=True):
    """The result: the first `width` columns of `node`. Later columns are sort keys and provenance."""

    node: Node
    width: int
    order: tuple[SortKey, ...] = ()
    provenance: tuple[int, ...] | None = None


class Plan(_Data, frozen=True, kw_only=True):
    """Operands flow into `subplans`, and those into `output` and `dependencies`.

    Queries with one `id` have one result, computed once. Plans of one `family` are evaluated together and
    share every input and index that they have in common. They have the same number of `buckets` and, if
    that is more than one and they have no windows, the same `key` and `spreadable` at each position. A plan with
    windows has one query, and may share its family with plans that have the same windows. One with dependencies has
    its own `id` as the family.

    A plan with `streams` and no `windows` is a subscription: it is evaluated on each event by itself.
    """

    id: str
    family: str
    buckets: int = 1
    inputs: tuple[Input, ...]
    operands: tuple[Operand, ...] = field(name="feeds")
    subplans: tuple[Subplan, ...] = field(name="fragments")
    output: Output
    dependencies: tuple[Dependency, ...] = field(default=(), name="demands")
    streams: tuple[Stream, ...] = ()
    windows: tuple[Window, ...] = ()
    prefilters: tuple[Prefilter, ...] = ()
    bloom: Literal["auto", "on", "off"] = "off"
    follows_time: bool = False
    """Whether it has a `TimeFilter`."""
    feed: Feed | None = field(default=None, name="changes")

    @property
    def is_subscription(self) -> bool:
        return bool(self.streams) and not self.windows


class PollInterval(_Data, frozen=True):
    """How often to poll, in milliseconds: exactly `every`, or else as learnt, starting from `first`.

    A clause that is `woken` is polled when a feed shows a change, and nothing is learnt.
    """

    every: int | None = None
    first: int | None = None
    woken: bool = False


class Registration(_Data, frozen=True, kw_only=True):
    """One query as the job receives it. `epoch` tells it from earlier queries with the same id."""

    query: str
    epoch: str
    variables: tuple[str, ...]
    plan: Plan
    intervals: dict[str, PollInterval] = field(default_factory=dict, name="paces")
    """By clause id."""
    static_rows: dict[str, Rows] = {}
    """By input id. The rows already have their provenance column, if the plan has provenance.

    Under a feed's id is the content that its graph starts with: quads, each with a token.
    """
    report: Literal["changes", "istream", "dstream", "rstream"] = "changes"
    notify: Literal["signal", "bindings", "event"] = "bindings"
    matching: Literal["osma", "csma"] = "osma"
    close_at_end: bool = False
    """Send `closed` once every input is finite and has ended."""
    output_stream: str | None = None
    """The IRI of the stream that the query's triples go to, as well as into its events."""
    key: tuple[str, ...] = ()
    to: tuple[str, ...] = ()
    """Both are only written into its events."""
