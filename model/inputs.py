"""Where a plan's rows come from. Inputs with the same `id` are the same input, in any query."""

from typing import Literal, TypeAlias

from msgspec import Struct

from sparqlwatch.model.merging import Template, Wider
from sparqlwatch.model.terms import Term

TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns"]


class _Data(Struct, frozen=True, omit_defaults=True):
    pass


class Clause(_Data, frozen=True, tag="Clause"):
    """A query that is polled at an endpoint.

    `text` is complete, and has no PREFIX unless it is `verbatim`. A `select` answers with `variables`, in the order
    of the row's columns; an `ask` with one empty row or none; a `graph` with (subject, predicate, object) rows.

    A *dependent* clause is driven by the rest of its query (see `Dependency`): `endpoint` is None when the data
    names it, and `bound` lists the columns whose values are sent in a VALUES block, inserted at the offset
    `values_at` of the text. Its rows have two more columns: the endpoint's IRI, and a mark. The mark is
    unbound in the answer's rows. It is bound in one extra row for each key that the answer covers, which
    binds only the `bound` columns and the endpoint.

    A new answer is taken when `confirm` polls in a row differ from the standing one. `concatenated` are the columns
    of a GROUP_CONCAT, each with its separator: another order of their members is no change.
    """

    id: str
    endpoint: str | None
    text: str
    variables: tuple[str, ...]
    form: Literal["select", "ask", "graph"] = "select"
    silent: bool = False
    bound: tuple[int, ...] = ()
    values_at: int = 0
    verbatim: bool = False
    confirm: int = 1
    concatenated: tuple[tuple[int, str], ...] = ()
    template: Template | None = None
    wider: Wider | None = None
    merged: bool = False
    """It stands for several. If its answer is cut, asking for fewer of them is better than reading pages."""
    merges_literals: bool = False
    """Those that it stands for differ in a literal."""

    @property
    def dependent(self) -> bool:
        return self.endpoint is None or bool(self.bound)


class Pattern(_Data, frozen=True, tag="Pattern"):
    """A quad pattern. A number is a variable: its column in the row, counted from 0 by first use.

    With `graph` None, the pattern reads a set of triples: a file's default graph, or all of a window or event.
    Any other None matches all, and gives no column. `time` and `milliseconds` are those of the event.
    """

    subject: Term | int | None
    predicate: Term | int | None
    object: Term | int | None
    graph: Term | int | None = None
    time: int | None = None
    milliseconds: int | None = None

    @property
    def places(self) -> tuple[Term | int | None, ...]:
        return self.subject, self.predicate, self.object, self.graph, self.time, self.milliseconds


class Static(_Data, frozen=True, tag="Static"):
    """Rows matched in files when the query was planned. They arrive with the registration."""

    id: str
    source: str


class Stream(_Data, frozen=True, tag="Stream"):
    """An RDF stream, and how to read it.

    `location` is as in `locations.py`, and a path in it is absolute. `time_predicate` times the events instead of
    prov:generatedAtTime. `rate` replays a dump that has no times, in triples a second. `since` starts in the
    past, and `until` ends the stream at what it holds. It is read once `readers` queries wait for it. A topic's
    partitions are dealt out to so many `splits`, which are read side by side. `time_unit` is that of
    times that are numbers, and `sort` puts a file into the order of time.
    """

    iri: str
    location: str
    format: str | None = None
    time_predicate: str | None = None
    lateness: int = 0
    rate: float | None = None
    since: int | None = None
    until: int | None = None
    readers: int = 1
    splits: int = 1
    time_unit: TimeUnit | None = None
    sort: bool = False


class Window(_Data, frozen=True, tag="Window"):
    """`range` and `step` are milliseconds, or numbers of `unit`. `stream` is an index into `Plan.streams`."""

    stream: int
    range: int
    step: int
    unit: Literal["time", "events", "triples"] = "time"


class Matched(_Data, frozen=True, tag="Matched"):
    """The distinct matches of a pattern in a window (an index into `Plan.windows`), or else in one event."""

    id: str
    pattern: Pattern
    window: int | None


class Live(_Data, frozen=True, tag="Live"):
    """The matches of a pattern in the graph that the plan's feed keeps current."""

    id: str
    pattern: Pattern


Shape: TypeAlias = tuple[Term | None, Term | None, Term | None]
"""The constants of a triple pattern."""


class Feed(_Data, frozen=True):
    """A feed of additions and deletions. Queries with one `id` share its reading, and its graph.

    With an `endpoint` it has no graph, and only says when to poll there. `wakes` then has, by clause id, the triples
    that could change the clause's answer. The `iri` of the `stream` is the feed's name in events.
    """

    id: str
    stream: Stream
    endpoint: str | None = None
    wakes: dict[str, tuple[Shape, ...]] = {}


Input: TypeAlias = Clause | Static | Matched | Live
