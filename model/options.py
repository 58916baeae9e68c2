"""What a user may say about one query: the body of `PUT /queries/{id}`, and the flags of `run` and `add`."""

from typing import Literal

from msgspec import Struct

from sparqlwatch.model.inputs import TimeUnit

MAX_CONFIRM = 100


class Document(Struct, frozen=True, forbid_unknown_fields=True):
    """The text of an RDF file. `name` gives its format, and is its source in provenance.

    With `graph`, it is that graph of the dataset, as in `FROM <graph>`. `base` resolves relative IRIs.
    """

    name: str
    content: str
    graph: str | None = None
    base: str | None = None


class Options(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Durations and times are written as users write them."""

    endpoint: str | None = None
    catalog: tuple[Document, ...] = ()
    data: tuple[Document, ...] = ()
    every: str | None = None
    provenance: bool = False
    parallelism: int | None = None
    """The number of join buckets. The default is the job's parallelism."""
    bind: Literal["auto", "on", "off"] = "auto"
    confirm: int = 1
    """How many polls in a row must differ from the standing answer before the newest is taken."""
    verbatim: bool = False
    base: str | None = None
    stream: dict[str, str] = {}
    """From a stream's IRI to `kafka:TOPIC`, an http or mqtt URL or, in `run`, a file or folder."""
    stream_format: str | None = None
    time_predicate: str | None = None
    lateness: str | None = None
    rate: float | None = None
    since: str | None = None
    bloom: Literal["auto", "on", "off"] = "auto"
    notify: Literal["signal", "bindings", "event"] = "bindings"
    matching: Literal["osma", "csma"] = "osma"
    time_unit: TimeUnit | None = None
    sort: bool = False
    """Only for files."""
    changes: str | None = None
    """Where a feed of additions and deletions is. It keeps the graph current or, with `endpoint`, says when to poll."""
    key: tuple[str, ...] = ()
    """The variables that identify a row, so that a removal and an addition pair up as an update."""
    to: tuple[str, ...] = ()
    """The names of destinations in the configuration."""
