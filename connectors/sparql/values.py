"""The values of an answer, as terms.

Terms stay as they came, with three exceptions. Characters that no IRI may hold are percent-encoded, a language tag
is cut down to what a tag may hold, and Virtuoso's stored booleans, which it spells 1 and 0, get their usual spelling.
"""

import re
from functools import lru_cache
from typing import Literal

from msgspec import Struct, field

from sparqlwatch.model.terms import FALSE, NOT_IN_IRI, TRIPLE_PARTS, TRUE, XSD, Term, literal, triple

MAX_TRIPLE_NESTING = 32
TOO_DEEP = f"its triple terms are nested deeper than the limit of {MAX_TRIPLE_NESTING}"
_BOOLEAN = XSD + "boolean"


class MalformedError(Exception):
    pass


class Value(Struct, gc=False):
    """As in SPARQL JSON results. GraphDB names the parts of a triple by their first letters."""

    type: Literal["uri", "literal", "typed-literal", "bnode", "triple"]
    value: "str | dict[str, Value]"
    datatype: str | None = None
    language: str | None = field(name="xml:lang", default=None)
    direction: Literal["ltr", "rtl"] | None = field(name="its:dir", default=None)


def column(values: list[Value | None], scope: str) -> list[Term | None]:
    """`scope` keeps the blank nodes of different responses apart."""
    # One search of all the IRIs is much faster than one for each.
    fit = not NOT_IN_IRI.search("".join([str(value.value) for value in values if value and value.type == "uri"]))
    return [
        None if value is None else f"<{value.value}>" if fit and value.type == "uri" else to_term(value, scope)
        for value in values
    ]


def to_term(value: Value, scope: str, depth: int = 0) -> Term:
    text = value.value
    if isinstance(text, dict) != (value.type == "triple"):
        raise MalformedError(f"a value is not what its type {value.type} says")
    if isinstance(text, dict):
        if depth == MAX_TRIPLE_NESTING:
            raise MalformedError(TOO_DEEP)
        return triple(*(to_term(text.get(name[0]) or text[name], scope, depth + 1) for name in TRIPLE_PARTS))
    if value.type == "uri":
        return f"<{_iri(text)}>"
    if value.type == "bnode":
        return f"_:{scope}{_iri(text)}"
    if value.type == "typed-literal" and value.datatype == _BOOLEAN and text in ("0", "1"):
        return TRUE if text == "1" else FALSE
    datatype, language = value.datatype, value.language
    return literal(text, _datatype(datatype) if datatype else None, language and _language(language, value.direction))


def _iri(text: str) -> str:
    return NOT_IN_IRI.sub(lambda match: f"%{ord(match[0]):02X}", text)


_datatype = lru_cache(256)(_iri)


@lru_cache(1024)
def _language(tag: str, direction: str | None) -> str:
    if tag.lower().endswith(("--ltr", "--rtl")):
        tag, direction = tag[:-5], tag[-3:]
    parts = re.findall(r"[A-Za-z0-9]+", tag)
    return "-".join(parts if parts and parts[0].isalpha() else ["und", *parts]) + (
        f"--{direction}" if direction else ""
    )
