"""RDF terms as strings in canonical N-Triples: `<iri>`, `_:label`, `"text"`, `"text"@en`, `"1"^^<type>`.

Two terms are the same term exactly when their strings are equal, so joins hash and compare plain strings.
`xsd:string` is never written and language tags are lower case. Lexical forms stay as they came.
The spelling is that of `str()` on a pyoxigraph term, so parsed RDF needs no second pass.

An endpoint's answer may also hold the terms of RDF 1.2: `<<( s p o )>>` and `"text"@ar--rtl`.
"""

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

Term: TypeAlias = str
JsonTerm: TypeAlias = dict[str, Any]
"""As in SPARQL JSON results."""

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
XSD = "http://www.w3.org/2001/XMLSchema#"
XSD_STRING = XSD + "string"
RDF_LANG_STRING = RDF + "langString"
RDF_DIR_LANG_STRING = RDF + "dirLangString"
TRIPLE_PARTS = ("subject", "predicate", "object")
RDF_TYPE: Term = f"<{RDF}type>"
TRUE: Term = f'"true"^^<{XSD}boolean>'
FALSE: Term = f'"false"^^<{XSD}boolean>'
ABSOLUTE_IRI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
NOT_IN_IRI = re.compile(r'[\x00-\x20<>"{}|^`\\]')

_SHORT = {"\b": "b", "\t": "t", "\n": "n", "\f": "f", "\r": "r", '"': '"', "\\": "\\"}
_UNSHORT = {letter: character for character, letter in _SHORT.items()}
_NEEDS_ESCAPE = re.compile(r'[\x00-\x1f"\\\x7f\ufffe\uffff]')
_ESCAPE = re.compile(r"\\(u[0-9A-F]{4}|.)")
_OPEN, _CLOSE = "<<(", ")>>"
_ATOM = re.compile(r'"(?:[^"\\]++|\\.)*+"[^ ]*|[^ ]+')


def _escape(match: re.Match[str]) -> str:
    character = match[0]
    return "\\" + (_SHORT.get(character) or f"u{ord(character):04X}")


def _unescape(match: re.Match[str]) -> str:
    return _UNSHORT.get(match[1]) or chr(int(match[1][1:], 16))


def iri(value: str) -> Term:
    return f"<{value}>"


def blank(label: str) -> Term:
    return f"_:{label}"


def literal(text: str, datatype: str | None = None, language: str | None = None) -> Term:
    text = _NEEDS_ESCAPE.sub(_escape, text)
    if language:
        return f'"{text}"@{language.lower()}'
    if datatype is None or datatype == XSD_STRING:
        return f'"{text}"'
    return f'"{text}"^^<{datatype}>'


def triple(subject: Term, predicate: Term, object_: Term) -> Term:
    return f"{_OPEN} {subject} {predicate} {object_} {_CLOSE}"


def is_iri(term: Term) -> bool:
    return term[0] == "<" and term[1] != "<"


def is_triple(term: Term) -> bool:
    return term[:2] == "<<"


def is_blank(term: Term) -> bool:
    return term[0] == "_"


def has_blank(term: Term) -> bool:
    return any(map(is_blank, atoms(term))) if is_triple(term) else is_blank(term)


def is_literal(term: Term) -> bool:
    return term[0] == '"'


def split_literal(term: Term) -> tuple[str, str, str | None]:
    """The lexical form, datatype IRI and language tag of a literal. A tag ends in its direction, if it has one."""
    close = term.rindex('"')
    text = term[1:close]
    if "\\" in text:
        text = _ESCAPE.sub(_unescape, text)
    if close == len(term) - 1:
        return text, XSD_STRING, None
    if term[close + 1] == "@":
        return text, RDF_DIR_LANG_STRING if "--" in term[close:] else RDF_LANG_STRING, term[close + 2 :]
    return text, term[close + 4 : -1], None


def atoms(term: Term) -> list[str]:
    """The brackets of a triple term and the other terms in it, which give it again when joined by spaces."""
    return _ATOM.findall(term)


def join_atoms(parts: Iterator[str], first: str) -> Term:
    """The term that starts with `first`, and goes on with as many of the `parts` as it needs."""
    if first != _OPEN:
        return first
    term = triple(*(join_atoms(parts, next(parts)) for _ in TRIPLE_PARTS))
    next(parts)
    return term


def to_json(term: Term) -> JsonTerm:
    if term[0] == "<":
        if term[1] != "<":
            return {"type": "uri", "value": term[1:-1]}
        parts = iter(atoms(term)[1:])
        return {"type": "triple", "value": {name: to_json(join_atoms(parts, next(parts))) for name in TRIPLE_PARTS}}
    if term[0] == "_":
        return {"type": "bnode", "value": term[2:]}
    text, datatype, language = split_literal(term)
    if language:
        tag, _, direction = language.partition("--")
        return {"type": "literal", "value": text, "xml:lang": tag, **({"its:dir": direction} if direction else {})}
    if datatype == XSD_STRING:
        return {"type": "literal", "value": text}
    return {"type": "literal", "value": text, "datatype": datatype}


def from_json(binding: JsonTerm) -> Term:
    """The inverse of `to_json`."""
    kind, value, language = binding["type"], binding["value"], binding.get("xml:lang")
    if kind == "uri":
        return iri(value)
    if kind == "bnode":
        return blank(value)
    if kind == "triple":
        return triple(*(from_json(value[name]) for name in TRIPLE_PARTS))
    return literal(
        value, binding.get("datatype"), f"{language}--{binding['its:dir']}" if "its:dir" in binding else language
    )
