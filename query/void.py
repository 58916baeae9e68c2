"""Reads VoID and DaDy. Nothing that a document refers to is fetched."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from rdflib import BNode, Graph, Literal, Namespace, URIRef
from rdflib.namespace import DCTERMS, RDF, VOID
from rdflib.term import Node

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Document
from sparqlwatch.model.terms import Term, iri, is_iri, is_literal, split_literal
from sparqlwatch.model.times import parse_duration
from sparqlwatch.query.catalog import Catalog, Description

QuadReader: TypeAlias = Callable[[Document], Iterable[tuple[Term, Term, Term, Term | None]]]

DADY = Namespace("http://purl.org/NET/dady#")
SD = Namespace("http://www.w3.org/ns/sparql-service-description#")

_MINUTE, _HOUR, _DAY = 60_000, 3_600_000, 86_400_000
_DADY_INTERVALS = {
    "HighFrequentUpdates": _MINUTE,
    "MidFrequentUpdates": _HOUR,
    "LowFrequentUpdates": _DAY,
    "NoUpdates": 7 * _DAY,
}
_PERIODS = {
    _MINUTE: "continuous cont updatecont",
    _HOUR: "hourly",
    2 * _HOUR: "bihourly",
    3 * _HOUR: "trihourly",
    12 * _HOUR: "daily2",
    _DAY: "daily",
    2 * _DAY: "threetimesaweek weekly3",
    3 * _DAY: "semiweekly weekly2",
    7 * _DAY: "weekly threetimesamonth monthly3 biweekly semimonthly monthly2 monthly bimonthly quarterly "
    "threetimesayear annual3 semiannual annual2 annual annually yearly biennial triennial never",
}
"""By the names in the Dublin Core and EU frequency vocabularies. A first interval is at most a week."""
_PERIOD_INTERVALS = {name: interval for interval, names in _PERIODS.items() for name in names.split()}
_SDMX_PERIODS = {"N": _MINUTE, "H": _HOUR, "D": _DAY, "B": _DAY} | dict.fromkeys("WMQSA", 7 * _DAY)


def _node(term: Term) -> Node:
    if is_literal(term):
        return Literal(split_literal(term)[0].strip())
    return URIRef(term[1:-1]) if is_iri(term) else BNode(term)


def _period(name: str) -> int | None:
    local = re.split(r"[/#]", name)[-1]
    if local.startswith("freq-"):
        return _SDMX_PERIODS.get(local.removeprefix("freq-"))
    if known := _PERIOD_INTERVALS.get(re.sub(r"[ _-]", "", local).lower()):
        return known
    if re.fullmatch(r"P(\d+Y|\d+M|\d+Y\d+M)", local):
        return 7 * _DAY
    try:
        return min(parse_duration(local), 7 * _DAY) or None
    except UserError:
        return None


class _Reader:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def _objects(self, subjects: Iterable[Node], predicate: URIRef) -> list[Node]:
        return [value for subject in subjects for value in self._graph.objects(subject, predicate)]

    def _texts(self, subjects: Iterable[Node], predicate: URIRef) -> tuple[str, ...]:
        return tuple(sorted({str(v) for v in self._objects(subjects, predicate) if not isinstance(v, BNode)}))

    def _within(self, dataset: Node, *predicates: URIRef) -> set[Node]:
        """The dataset and its parts, except those served elsewhere."""
        own = self._texts([dataset], VOID.sparqlEndpoint)
        found, waiting = {dataset}, [dataset]
        while waiting:
            parent = waiting.pop()
            for part in (part for predicate in predicates for part in self._graph.objects(parent, predicate)):
                if part not in found and self._texts([part], VOID.sparqlEndpoint) in ((), own):
                    found.add(part)
                    waiting.append(part)
        return found

    def _links(self, parts: set[Node]) -> dict[Term, tuple[str, ...]]:
        """A link set is held by the dataset it is a subset of, and else by that of its subjects."""
        graph = self._graph
        links: dict[Term, tuple[str, ...]] = {}
        for linkset, predicate in graph.subject_objects(VOID.linkPredicate):
            subjects = self._objects([linkset], VOID.subjectsTarget) or self._objects([linkset], VOID.target)
            # Some generators write void:subset from the link set to its holder.
            holders = [*graph.subjects(VOID.subset, linkset), *graph.objects(linkset, VOID.subset)]
            if linkset in parts or parts.intersection(holders or subjects):
                spaces = [space for subject in subjects for space in self._texts([subject], VOID.uriSpace) or ("",)]
                links[iri(str(predicate))] = (*links.get(iri(str(predicate)), ()), *(spaces or [""]))
        return links

    def _interval(self, parts: set[Node]) -> int | None:
        dynamics = self._objects(parts, DADY.dynamics)
        kinds = [*dynamics, *self._objects(dynamics, RDF.type)]
        intervals = [_DADY_INTERVALS.get(str(kind).rpartition("#")[2]) for kind in kinds]
        if not any(intervals):
            periods = self._objects(parts, DCTERMS.accrualPeriodicity)
            intervals = [_period(str(period)) for period in (*periods, *self._objects(periods, RDF.value))]
        return min(filter(None, intervals), default=None)

    def description(self, dataset: Node, endpoint: str) -> Description:
        subsets = self._within(dataset, VOID.subset)
        parts = self._within(dataset, VOID.subset, VOID.classPartition, VOID.propertyPartition)

        def listed(predicate: URIRef, key: URIRef | None = None) -> tuple[str, ...]:
            """What subsets list says nothing of the rest, so it only adds to a list that the dataset has."""
            if (dataset, predicate, None) not in self._graph:
                return ()
            return self._texts(parts, key or predicate)

        counts = [int(count) for count in self._texts([dataset], VOID.triples) if re.fullmatch("[0-9]{1,18}", count)]
        return Description(
            endpoint,
            vocabularies=tuple(vocabulary.rstrip("#") for vocabulary in listed(VOID.vocabulary)),
            properties=frozenset(map(iri, listed(VOID.propertyPartition, VOID.property))),
            classes=frozenset(map(iri, listed(VOID.classPartition, VOID["class"]))),
            uri_spaces=listed(VOID.uriSpace),
            links=self._links(subsets),
            triples=max(counts, default=None),
            interval=self._interval(subsets),
        )


def read_catalog(documents: Sequence[Document], read: QuadReader) -> Catalog:
    """The documents are read as one graph. Raises `UserError` if one is malformed, or none names an endpoint."""
    graph = Graph(bind_namespaces="none")
    for document in documents:
        for subject, predicate, value, _ in read(document):
            graph.add((_node(subject), _node(predicate), _node(value)))
    names = ", ".join(document.name for document in documents)
    served = {(dataset, str(endpoint)) for dataset, endpoint in graph.subject_objects(VOID.sparqlEndpoint)}
    described = {endpoint for _, endpoint in served}
    served |= {(service, str(url)) for service, url in graph.subject_objects(SD.endpoint) if str(url) not in described}
    if not served:
        raise UserError(f"{names}: the catalog names no endpoint: give each dataset a void:sparqlEndpoint")
    for _, endpoint in served:
        if not re.fullmatch(r'(?i)https?://[^<>"{}|^`\\\x00-\x20]+', endpoint):
            raise UserError(f"{names}: the endpoint {endpoint[:80]!r} is not an http or https URL")
    reader = _Reader(graph)
    ordered = sorted(served, key=lambda pair: (pair[1], str(pair[0])))
    return Catalog(tuple(reader.description(*pair) for pair in ordered))
