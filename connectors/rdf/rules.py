"""How one input's statements are made into events."""

from collections.abc import Iterable
from dataclasses import dataclass

from pyoxigraph import NamedNode, Quad

from sparqlwatch.connectors.rdf.pieces import Origin
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.terms import Term


@dataclass(frozen=True)
class Rules:
    """`identity` tells this input from all others. `time` is for events that have none, which are else rejected.

    With `name`, an input that has no named graph is one event of that name.
    """

    origin: Origin
    identity: str
    predicate: NamedNode
    most_triples: int
    time: int | None = None
    name: Term | None = None


class UntimedError(UserError):
    def __init__(self, rules: Rules) -> None:
        super().__init__(
            f"{rules.origin.name}: no event has a time by {rules.predicate}: "
            "name the predicate that gives it with --time-predicate, or replay the file with --rate"
        )


def time_predicate(iri: str | None) -> NamedNode:
    try:
        return NamedNode((iri or GENERATED_AT).strip("<>"))
    except ValueError as error:
        raise UserError(f"the time predicate {str(iri)[:100]!r} is not an absolute IRI: {error}") from None


def as_text(quads: Iterable[Quad], graph: Term | None = None) -> bytes:
    end = f" {graph} .\n" if graph else " .\n"
    return "".join([f"{quad.triple}{end}" for quad in quads]).encode()
