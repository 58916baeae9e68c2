"""What VoID descriptions say about endpoints: which terms they hold, how large they are and how often they change."""

from msgspec import Struct

from sparqlwatch.model.terms import RDF, RDF_TYPE, Term, is_iri
from sparqlwatch.query.algebra import Slot

_CORE_VOCABULARIES = (RDF, "http://www.w3.org/2000/01/rdf-schema#", "http://www.w3.org/2002/07/owl#")
"""Descriptions seldom list these, so their absence says nothing."""


class Verdict(Struct, frozen=True):
    """Whether a dataset holds matches of a pattern, or None if its description does not tell, and why."""

    holds: bool | None
    reason: str


class Description(Struct, frozen=True):
    """One VoID dataset. Each list that it has is taken to be complete.

    `links` has the predicates of its link sets, each with the URI spaces of its subjects ("" if unknown).
    """

    endpoint: str
    vocabularies: tuple[str, ...] = ()
    properties: frozenset[Term] = frozenset()
    classes: frozenset[Term] = frozenset()
    uri_spaces: tuple[str, ...] = ()
    links: dict[Term, tuple[str, ...]] = {}
    triples: int | None = None
    interval: int | None = None

    def judge(self, subject: Slot, predicate: Slot, object_: Slot) -> Verdict:
        if isinstance(subject, str) and is_iri(subject) and not self._may_describe(subject, predicate):
            return Verdict(False, "the subject is outside its URI spaces")
        if not isinstance(predicate, str):
            return Verdict(True, "any predicate matches")
        if predicate in self.links:
            return Verdict(True, "a link set has the predicate")
        if predicate == RDF_TYPE and isinstance(object_, str) and is_iri(object_):
            return self._judge_term(object_, self.classes, "class", "class")
        if predicate == RDF_TYPE and self.classes:
            return Verdict(True, "it has class partitions")
        return self._judge_term(predicate, self.properties, "property", "predicate")

    def _may_describe(self, subject: Term, predicate: Slot) -> bool:
        linked = (space for link, spaces in self.links.items() for space in spaces if _may_be(predicate, link))
        return not self.uri_spaces or subject.startswith((*self.uri_spaces, *self.vocabularies, *linked), 1)

    def _judge_term(self, term: Term, partitions: frozenset[Term], kind: str, role: str) -> Verdict:
        if partitions:
            return Verdict(term in partitions, f"{'a' if term in partitions else 'no'} {kind} partition has the {role}")
        if term.startswith(self.vocabularies, 1):
            return Verdict(True, f"its vocabularies have the {role}")
        if self.vocabularies and not term.startswith(_CORE_VOCABULARIES, 1):
            return Verdict(False, f"its vocabularies lack the {role}")
        return Verdict(None, "the catalog does not tell")


def _may_be(slot: Slot, term: Term) -> bool:
    return slot == term or not isinstance(slot, str)


class Catalog(Struct, frozen=True):
    """An endpoint may serve several datasets."""

    descriptions: tuple[Description, ...] = ()

    @property
    def endpoints(self) -> tuple[str, ...]:
        return tuple(sorted({description.endpoint for description in self.descriptions}))

    def _at(self, endpoint: str) -> list[Description]:
        return [description for description in self.descriptions if description.endpoint == endpoint]

    def interval(self, endpoint: str) -> int | None:
        """The first poll interval in milliseconds: that of the endpoint's most changeable dataset."""
        return min((d.interval for d in self._at(endpoint) if d.interval is not None), default=None)

    def triples(self, endpoint: str) -> int | None:
        counts = [d.triples for d in self._at(endpoint) if d.triples is not None]
        return sum(counts) if counts else None

    def judge(self, endpoint: str, subject: Slot, predicate: Slot, object_: Slot) -> Verdict:
        """The most hopeful verdict among the endpoint's datasets."""
        verdicts = [description.judge(subject, predicate, object_) for description in self._at(endpoint)]
        unknown = Verdict(None, "the catalog does not have it")
        return min(verdicts, key=lambda verdict: (True, None, False).index(verdict.holds), default=unknown)
