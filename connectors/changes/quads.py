"""The RDF inside a change."""

from pyoxigraph import RdfFormat, parse

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.turtle import find_triple_term
from sparqlwatch.model.changes import Quad
from sparqlwatch.model.plain_quads import term_triples

_DEFAULT_GRAPHS = ("<urn:x-arq:DefaultGraph>", "<urn:x-arq:DefaultGraphNode>")
"""As Jena writes it."""


def parse_quads(text: bytes, syntax: RdfFormat, base: str | None = None, fresh: object = None) -> list[Quad]:
    """The labels of anonymous nodes follow from the text and from `fresh`. Raises `pieces.PARSE_ERRORS`."""
    if find_triple_term(text) is not None:
        raise SyntaxError(pieces.TRIPLE_TERMS)
    quads = pieces.Collector(len(text)).add(parse(text, syntax, base_iri=base))
    if syntax != RdfFormat.N_QUADS and (b"[" in text or b"(" in text):
        quads = pieces.settle_labels(quads, text, fresh)
    return [
        (subject, predicate, value, None if run.graph in _DEFAULT_GRAPHS else run.graph)
        for run in pieces.runs(quads)
        for subject, predicate, value in term_triples(run.quads)
    ]
