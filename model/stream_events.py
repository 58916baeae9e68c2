"""A stream event in memory: what parsers give and pattern indexes read.

Its triples stay as the parser gave them: pyoxigraph objects, or `PlainQuads`. Spelling a term as a string costs
more than parsing it, so that is done only for the triples that some pattern wants.
"""

from collections.abc import Sequence
from typing import TypeAlias

from msgspec import Struct
from pyoxigraph import Quad

from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.terms import Term

Triple: TypeAlias = tuple[Term, Term, Term]


class StreamEvent(Struct, gc=False):
    """A named graph at an instant. The graph names of `quads` mean nothing, and a triple may repeat.

    Blank nodes keep the parser's labels in `quads`. `term` makes them local to the event: to its name and
    time, or else to `scope` where that is given.
    """

    name: Term
    time: int
    quads: Sequence[Quad]
    scope: str = ""

    def term(self, node: object) -> Term:
        """The term for the subject, predicate or object of one of `quads`."""
        term = str(node)
        return self.localise(term) if term[0] == "_" else term

    def localise(self, blank: Term) -> Term:
        if not self.scope:
            self.scope = fingerprint(self.name, self.time)[:16]
        return f"_:e{self.scope}_{blank[2:]}"

    def triples(self) -> list[Triple]:
        """All the distinct triples, in order of arrival."""
        term = self.term
        return list(dict.fromkeys((term(q.subject), str(q.predicate), term(q.object)) for q in self.quads))

    def text(self) -> bytes:
        """N-Quads, for a dead letter."""
        return "".join(f"{q.subject} {q.predicate} {q.object} {self.name} .\n" for q in self.quads).encode()


class Rejected(Struct, gc=False):
    """Input that gives no event, and why."""

    reason: str
    record: bytes


Parsed: TypeAlias = StreamEvent | Rejected
