"""Bindings as rdflib terms. rdflib has none for what RDF 1.2 adds, and is slow to import."""

from typing import TypeAlias

from rdflib import BNode, Literal, URIRef
from rdflib.term import Identifier

from sparqlwatch.model.terms import TRIPLE_PARTS, JsonTerm

Value: TypeAlias = "Identifier | tuple[Value, ...]"
"""A triple term is a tuple of three."""


class DirectionalLiteral(Literal):
    direction: str


def to_rdflib(term: JsonTerm) -> Value:
    kind, value = term["type"], term["value"]
    if kind == "triple":
        return tuple(to_rdflib(value[name]) for name in TRIPLE_PARTS)
    if kind != "literal":
        return URIRef(value) if kind == "uri" else BNode(value)
    if "its:dir" not in term:
        return Literal(value, term.get("xml:lang"), term.get("datatype"), normalize=False)
    literal = DirectionalLiteral(value, term["xml:lang"])
    literal.direction = term["its:dir"]
    return literal
