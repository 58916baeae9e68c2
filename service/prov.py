"""Rows and their polynomials as W3C PROV-O.

A row is an entity, derived from one entity for each of its tokens. Each monomial is an activity that used its
tokens, once for each occurrence, so the polynomial can be read back. Names are fingerprints of what they stand
for, which lets exports be merged.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias
from urllib.parse import quote

from pyoxigraph import BaseDirection, BlankNode, Literal, NamedNode, RdfFormat, Triple, serialize

from sparqlwatch.model.events import Entry, Token
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.terms import RDF, TRIPLE_PARTS, XSD, JsonTerm, from_json

_BASE = "urn:sparqlwatch:"
_PREFIXES = {"prov": "http://www.w3.org/ns/prov#", "sw": _BASE + "terms#", "rdf": RDF, "xsd": XSD}

_DIRECTIONS: dict[str | None, BaseDirection] = {"ltr": BaseDirection.LTR, "rtl": BaseDirection.RTL}

_Value: TypeAlias = NamedNode | BlankNode | Literal | Triple


def to_prov(query_id: str, entries: Iterable[Entry]) -> str:
    """Turtle for these rows of a query's result."""
    query = NamedNode(f"{_BASE}query:{quote(query_id, safe='')}")
    triples = _describe(query, ("rdf:type", _name("prov:Plan")), ("sw:id", Literal(query_id)))
    tokens: dict[Token, NamedNode] = {}
    for entry in entries:
        for monomial in entry.provenance or ():
            tokens |= {t: NamedNode(f"{_BASE}fact:{fingerprint(t)}") for t in monomial.tokens if t not in tokens}
        triples += _row(query, entry, tokens)
    for token, fact in tokens.items():
        triples += _describe(
            fact,
            ("rdf:type", _name("prov:Entity")),
            ("prov:hadPrimarySource", _iri(token.source)),
            *([] if token.graph is None else [("prov:specializationOf", _iri(token.graph))]),
            ("prov:generatedAtTime", Literal(token.time, datatype=_name("xsd:dateTime"))),
        )
    return (serialize(triples, format=RdfFormat.TURTLE, prefixes=_PREFIXES) or b"").decode()


def _row(query: NamedNode, entry: Entry, tokens: dict[Token, NamedNode]) -> Iterator[Triple]:
    identity = fingerprint(query.value, entry)
    bindings = {name: BlankNode(f"b{identity}_{index}") for index, name in enumerate(entry.row)}
    monomials = {NamedNode(f"{_BASE}monomial:{identity}:{n}"): m for n, m in enumerate(entry.provenance or ())}
    derivations = {
        BlankNode(f"d{identity}_{n}_{index}"): (activity, tokens[token])
        for n, (activity, monomial) in enumerate(monomials.items())
        for index, token in enumerate(monomial.tokens)
    }
    yield from _describe(
        NamedNode(f"{_BASE}row:{identity}"),
        ("rdf:type", _name("prov:Entity")),
        ("sw:query", query),
        ("sw:count", Literal(entry.count)),
        *([("sw:truncated", Literal(True))] if entry.provenance_truncated else []),
        *[("sw:binding", binding) for binding in bindings.values()],
        *[("sw:monomial", activity) for activity in monomials],
        *[("prov:wasDerivedFrom", fact) for fact in dict.fromkeys(fact for _, fact in derivations.values())],
        *[("prov:qualifiedDerivation", derivation) for derivation in derivations],
    )
    for name, binding in bindings.items():
        yield from _describe(binding, ("sw:variable", Literal(name)), ("sw:value", _term(entry.row[name])))
    for activity, monomial in monomials.items():
        yield from _describe(
            activity,
            ("rdf:type", _name("prov:Activity")),
            ("sw:count", Literal(monomial.count)),
            *[("prov:used", tokens[token]) for token in dict.fromkeys(monomial.tokens)],
        )
    for derivation, (activity, fact) in derivations.items():
        yield from _describe(
            derivation, ("rdf:type", _name("prov:Derivation")), ("prov:entity", fact), ("prov:hadActivity", activity)
        )


def _describe(subject: NamedNode | BlankNode, *properties: tuple[str, _Value]) -> list[Triple]:
    return [Triple(subject, _name(predicate), value) for predicate, value in properties]


def _name(prefixed: str) -> NamedNode:
    prefix, local = prefixed.split(":")
    return NamedNode(_PREFIXES[prefix] + local)


def _iri(text: str) -> NamedNode:
    """Real data has malformed IRIs. Such a one is given, percent-encoded, a name that Turtle can hold."""
    try:
        return NamedNode(text)
    except ValueError:
        return NamedNode(f"{_BASE}name:{quote(text, safe='')}")


def _term(term: JsonTerm) -> _Value:
    value = term["value"]
    if term["type"] == "uri":
        return _iri(value)
    if term["type"] == "bnode":
        return BlankNode(f"n{fingerprint(value)}")
    if term["type"] == "triple":
        subject, predicate, object_ = (_term(value[name]) for name in TRIPLE_PARTS)
        if isinstance(subject, NamedNode | BlankNode) and isinstance(predicate, NamedNode):
            return Triple(subject, predicate, object_)
        return Literal(from_json(term), datatype=_name("sw:GeneralizedTriple"))
    if language := term.get("xml:lang"):
        try:
            return Literal(value, language=language, direction=_DIRECTIONS.get(term.get("its:dir")))
        except ValueError:
            return Literal(value, datatype=NamedNode(f"{_BASE}language:{quote(language, safe='')}"))
    return Literal(value, datatype=_iri(term["datatype"])) if "datatype" in term else Literal(value)
