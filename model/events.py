"""The events that readers receive: the public JSON format of the changes topic and of standard output."""

from typing import Any, Literal, TypeAlias

from msgspec import Struct, field
from msgspec.json import Decoder

from sparqlwatch.model.terms import TRIPLE_PARTS, JsonTerm

VERSION = 1
OWN_SOURCE = "sparqlwatch"
"""The `source` of an error that no endpoint or stream caused."""
TRIPLE_VARIABLES = TRIPLE_PARTS
"""Those of CONSTRUCT and DESCRIBE."""

Kind: TypeAlias = Literal["snapshot", "change", "match", "status", "closed"]
State: TypeAlias = Literal["stale", "live", "error"]
Binding: TypeAlias = dict[str, JsonTerm]


class Token(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One fact that a row was derived from."""

    source: str
    graph: str | None = None
    time: str


class Monomial(Struct, frozen=True):
    """`count` derivations that each use all these tokens."""

    count: int
    tokens: tuple[Token, ...] = field(name="from")


class Entry(Struct, omit_defaults=True):
    """`count` copies of a row.

    Under ORDER BY, `positions` has an index for each copy, from 0: in the old result for a removed row, in
    the new one for an added row. `provenance_truncated` says that the polynomial has more monomials.
    """

    row: Binding
    count: int
    positions: list[int] | None = None
    provenance: list[Monomial] | None = None
    provenance_truncated: bool = False


class Event(Struct, kw_only=True, omit_defaults=True):
    """One message. A reader applies it together with the parts before it that had `last` false."""

    version: int
    query: str
    seq: int
    kind: Kind
    time: str
    vars: list[str]
    last: bool
    removed: list[Entry]
    added: list[Entry]
    window_end: str | None = None
    state: State | None = None
    source: str | None = None
    message: str | None = None
    event: str | None = None
    """In a `match`: the name of the stream event."""
    quads: list[dict[str, Any]] | None = None
    """In a `match` with `--notify event`: the stream event's triples, as bindings."""
    key: list[str] | None = None
    """With `--key`: the variables that identify a row."""
    to: list[str] | None = None
    epoch: str | None = None
    """With `--to`: the destinations, and what tells this registration from others with the query's id."""


decode_event = Decoder(Event).decode
