"""How one input's statements are made into events."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from pyoxigraph import NamedNode, Quad

from sparqlwatch.connectors.rdf.marks import Times
from sparqlwatch.connectors.rdf.pieces import Origin
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.plain_quads import triple_lines
from sparqlwatch.model.terms import Term

FAR = 100_000
"""How many triples may lie between the parts of an event, such as its triples and its time."""


class Rules(NamedTuple):
    """`identity` tells this input from all others. `time` is for events that have none, which are else rejected."""

    origin: Origin
    identity: str
    predicate: Term
    times: Times
    most_triples: int
    time: int | None = None


class UntimedError(UserError):
    def __init__(self, rules: Rules) -> None:
        super().__init__(
            f"{rules.origin.name}: no event has a time by {rules.predicate}: "
            "name the predicate that gives it with --time-predicate, or replay the file with --rate"
        )


@lru_cache(256)
def time_predicate(iri: str | None) -> Term:
    try:
        return str(NamedNode((iri or GENERATED_AT).strip("<>")))
    except ValueError as error:
        raise UserError(f"the time predicate {str(iri)[:100]!r} is not an absolute IRI: {error}") from None


def as_text(quads: Sequence[Quad], graph: Term | None = None) -> bytes:
    end = f" {graph} .\n" if graph else " .\n"
    return "".join([line + end for line in triple_lines(quads)]).encode()
