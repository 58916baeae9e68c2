"""Response bodies as rows. A body that is not one whole, well-formed document raises `MalformedError`.

Terms stay as they came, with three exceptions. Characters that no IRI may hold are percent-encoded, a language tag
is cut down to what a tag may hold, and Virtuoso's stored booleans, which it spells 1 and 0, get their usual spelling.
"""

import codecs
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal
from xml.etree import ElementTree

import msgspec
import pyoxigraph
from msgspec import Struct, field

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import FALSE, NOT_IN_IRI, TRUE, XSD, Term, literal

_LONG_ESCAPE = re.compile(r"\\\\|\\U([0-9A-Fa-f]{8})")
_SURROGATE = re.compile(r"\\\\|\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)", re.IGNORECASE)
_RESULTS = "{http://www.w3.org/2005/sparql-results#}"
_LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"
_BOOLEAN = XSD + "boolean"
_ASK_COLUMN = "__ASK_RETVAL"
_GRAPH_FORMATS = {"text/plain": "text/turtle", "application/x-turtle": "text/turtle", "text/rdf+n3": "text/turtle"}


class MalformedError(Exception):
    pass


class _Value(Struct, gc=False):
    type: Literal["uri", "literal", "typed-literal", "bnode"]
    value: str
    datatype: str | None = None
    language: str | None = field(name="xml:lang", default=None)


class _Head(Struct):
    vars: list[str] = []


class _Results(Struct):
    bindings: list[dict[str, _Value]]


class _Document(Struct):
    head: _Head | None = None
    results: _Results | None = None
    boolean: bool | None = None


_decode = msgspec.json.Decoder(_Document).decode


def parse(body: bytes, media_type: str, charset: str | None, clause: Clause, base: str, scope: str) -> list[Row]:
    """`scope` keeps the blank nodes of different responses apart."""
    try:
        if clause.form == "graph":
            return list(_triples(body.removeprefix(codecs.BOM_UTF8), media_type, base, scope))
        xml = body[:256].removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<")
        return _rows(_xml(body) if xml else _json(body, charset), clause, scope)
    except (ValueError, SyntaxError, LookupError, RecursionError) as error:
        raise MalformedError(str(error)) from None


def _rows(document: _Document, clause: Clause, scope: str) -> list[Row]:
    if clause.form == "ask" and document.boolean is not None:
        return [()] if document.boolean else []
    if document.results is None:
        raise MalformedError("it has no results")
    bindings, columns = document.results.bindings, document.head.vars if document.head else []
    if clause.form == "ask":
        if columns != [_ASK_COLUMN]:
            raise MalformedError("it has no boolean")
        return [()] if any(row[_ASK_COLUMN].value in ("1", "true") for row in bindings) else []
    if not clause.variables:
        return [()] * len(bindings)
    if columns and set(columns).isdisjoint(clause.variables):
        raise MalformedError("it has other variables than the query")
    return list(zip(*(_column(bindings, name, scope) for name in clause.variables), strict=True))


def _column(bindings: list[dict[str, _Value]], name: str, scope: str) -> list[Term | None]:
    values = [row.get(name) for row in bindings]
    # One search of all the IRIs is much faster than one for each.
    fit = not NOT_IN_IRI.search("".join([value.value for value in values if value and value.type == "uri"]))
    return [
        None if value is None else f"<{value.value}>" if fit and value.type == "uri" else _term(value, scope)
        for value in values
    ]


def _term(value: _Value, scope: str) -> Term:
    if value.type == "uri":
        return f"<{_iri(value.value)}>"
    if value.type == "bnode":
        return f"_:{scope}{value.value}"
    if value.type == "typed-literal" and value.datatype == _BOOLEAN and value.value in ("0", "1"):
        return TRUE if value.value == "1" else FALSE
    datatype, language = value.datatype, value.language
    return literal(value.value, _datatype(datatype) if datatype else None, language and _language(language))


def _iri(text: str) -> str:
    return NOT_IN_IRI.sub(lambda match: f"%{ord(match[0]):02X}", text)


_datatype = lru_cache(256)(_iri)


@lru_cache(1024)
def _language(tag: str) -> str:
    parts = re.findall(r"[A-Za-z0-9]+", tag)
    return "-".join(parts if parts and parts[0].isalpha() else ["und", *parts])


def _json(body: bytes, charset: str | None) -> _Document:
    try:
        return _decode(body)
    except msgspec.ValidationError:
        raise
    except ValueError:
        # Other encodings, and escapes that some servers write although JSON has none such.
        try:
            text = body.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = body.decode(charset or "utf-8")
        text = _LONG_ESCAPE.sub(lambda match: chr(min(int(match[1], 16), 0x10FFFF)) if match[1] else match[0], text)
        return _decode(_SURROGATE.sub(lambda match: "\ufffd" if match[1] else match[0], text))


class _NoDoctype(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        raise MalformedError("it has a DOCTYPE")


def _xml(body: bytes) -> _Document:
    root = ElementTree.fromstring(body, ElementTree.XMLParser(target=_NoDoctype()))
    if root.tag != _RESULTS + "sparql":
        raise MalformedError("it is not a SPARQL result")
    head = _Head([variable.attrib["name"] for variable in root.iter(_RESULTS + "variable")])
    if (boolean := root.findtext(_RESULTS + "boolean")) is not None:
        return _Document(head, boolean={"true": True, "1": True, "false": False, "0": False}[boolean.strip()])
    if (results := root.find(_RESULTS + "results")) is None:
        return _Document(head)
    if any(result.tag != _RESULTS + "result" for result in results):
        raise MalformedError("it has something other than results among them")
    rows = [{binding.attrib["name"]: _xml_value(binding[0]) for binding in result} for result in results]
    return _Document(head, _Results(rows))


def _xml_value(element: ElementTree.Element) -> _Value:
    kind: Any = element.tag.removeprefix(_RESULTS)
    if kind not in ("uri", "literal", "bnode"):
        raise MalformedError("it has a value that is no RDF 1.1 term")
    text = element.text or ""
    return _Value(kind, text if kind == "literal" else text.strip(), element.get("datatype"), element.get(_LANGUAGE))


def _triples(body: bytes, media_type: str, base: str, scope: str) -> Iterator[Row]:
    syntax = pyoxigraph.RdfFormat.from_media_type(_GRAPH_FORMATS.get(media_type, media_type))
    if syntax is None:
        raise MalformedError(f"its type {media_type} is no RDF format")

    def term(node: object) -> Term:
        if isinstance(node, pyoxigraph.NamedNode):
            return f"<{_iri(node.value)}>"
        if isinstance(node, pyoxigraph.BlankNode):
            return f"_:{scope}{node.value}"
        if isinstance(node, pyoxigraph.Literal):
            return _term(_Value("literal", node.value, node.datatype.value, node.language), scope)
        raise MalformedError("it has a value that is no RDF 1.1 term")

    quads = pyoxigraph.parse(body, syntax, base_iri=base, lenient=True)
    yield from dict.fromkeys((term(quad.subject), term(quad.predicate), term(quad.object)) for quad in quads)
