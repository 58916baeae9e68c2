"""RDF terms as strings in canonical N-Triples: `<iri>`, `_:label`, `"text"`, `"text"@en`, `"1"^^<type>`.

Two terms are the same term exactly when their strings are equal, so joins hash and compare plain strings.
`xsd:string` is never written and language tags are lower case. Lexical forms stay as they came.
The spelling is that of `str()` on a pyoxigraph term, so parsed RDF needs no second pass.
"""

import re
from typing import TypeAlias

Term: TypeAlias = str

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
XSD = "http://www.w3.org/2001/XMLSchema#"
XSD_STRING = XSD + "string"
RDF_LANG_STRING = RDF + "langString"
RDF_TYPE: Term = f"<{RDF}type>"
TRUE: Term = f'"true"^^<{XSD}boolean>'
FALSE: Term = f'"false"^^<{XSD}boolean>'
ABSOLUTE_IRI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
NOT_IN_IRI = re.compile(r'[\x00-\x20<>"{}|^`\\]')

_SHORT = {"\b": "b", "\t": "t", "\n": "n", "\f": "f", "\r": "r", '"': '"', "\\": "\\"}
_UNSHORT = {letter: character for character, letter in _SHORT.items()}
_NEEDS_ESCAPE = re.compile(r'[\x00-\x1f"\\\x7f\ufffe\uffff]')
_ESCAPE = re.compile(r"\\(u[0-9A-F]{4}|.)")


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


def is_iri(term: Term) -> bool:
    return term[0] == "<"


def is_blank(term: Term) -> bool:
    return term[0] == "_"


def is_literal(term: Term) -> bool:
    return term[0] == '"'


def split_literal(term: Term) -> tuple[str, str, str | None]:
    """The lexical form, datatype IRI and language tag of a literal."""
    close = term.rindex('"')
    text = term[1:close]
    if "\\" in text:
        text = _ESCAPE.sub(_unescape, text)
    if close == len(term) - 1:
        return text, XSD_STRING, None
    if term[close + 1] == "@":
        return text, RDF_LANG_STRING, term[close + 2 :]
    return text, term[close + 4 : -1], None


def to_json(term: Term) -> dict[str, str]:
    """The term in the SPARQL 1.1 JSON results format."""
    if term[0] == "<":
        return {"type": "uri", "value": term[1:-1]}
    if term[0] == "_":
        return {"type": "bnode", "value": term[2:]}
    text, datatype, language = split_literal(term)
    if language:
        return {"type": "literal", "value": text, "xml:lang": language}
    if datatype == XSD_STRING:
        return {"type": "literal", "value": text}
    return {"type": "literal", "value": text, "datatype": datatype}


def from_json(binding: dict[str, str]) -> Term:
    """The inverse of `to_json`."""
    if binding["type"] == "uri":
        return iri(binding["value"])
    if binding["type"] == "bnode":
        return blank(binding["value"])
    return literal(binding["value"], binding.get("datatype"), binding.get("xml:lang"))
