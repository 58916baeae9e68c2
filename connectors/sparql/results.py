"""Response bodies as rows. A body that is not one whole, well-formed document raises `MalformedError`."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import msgspec
import pyoxigraph
from msgspec import Struct

from sparqlwatch.connectors.rdf.turtle import triple_term_nesting
from sparqlwatch.connectors.sparql.values import MAX_TRIPLE_NESTING, TOO_DEEP, MalformedError, Value, column, to_term
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import TRIPLE_PARTS

_LONG_ESCAPE = re.compile(r"\\\\|\\U([0-9A-Fa-f]{8})")
_SURROGATE = re.compile(r"\\\\|\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)", re.IGNORECASE)
_NOT_IN_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0*([01]?[0-9A-Fa-f])|0*([12]?[0-9]|3[01]));")
_CONTROLS = {0x10FF00 + code: code for code in range(0x20)}
"""Characters for private use stand in for the control characters while XML is parsed, as it forbids those."""
_RESULTS = "{http://www.w3.org/2005/sparql-results#}"
_LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"
_DIRECTION = "{http://www.w3.org/2005/11/its}dir"
_ASK_COLUMN = "__ASK_RETVAL"
_GRAPH_FORMATS = {"text/plain": "text/turtle", "application/x-turtle": "text/turtle", "text/rdf+n3": "text/turtle"}


class _Head(Struct):
    vars: list[str] = []


class _Results(Struct):
    bindings: list[dict[str, Value]]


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
    if clause.verbatim and (others := {name for row in bindings for name in row}.difference(clause.variables)):
        raise MalformedError(f"it has the column {min(others)!r}, which the query does not name: select it with AS")
    if not clause.variables:
        return [()] * len(bindings)
    if columns and set(columns).isdisjoint(clause.variables):
        raise MalformedError("it has other variables than the query")
    return list(zip(*(column([row.get(name) for row in bindings], scope) for name in clause.variables), strict=True))


def _json(body: bytes, charset: str | None) -> _Document:
    try:
        return _decode(body)
    except msgspec.ValidationError:
        raise
    except ValueError:
        # Other encodings, and what some servers write although JSON forbids it: odd escapes, and raw tabs.
        try:
            text = body.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = body.decode(charset or "utf-8")
        text = _LONG_ESCAPE.sub(lambda match: chr(min(int(match[1], 16), 0x10FFFF)) if match[1] else match[0], text)
        text = _SURROGATE.sub(lambda match: "\ufffd" if match[1] else match[0], text)
        return msgspec.convert(json.loads(text, strict=False), _Document)


class _Builder(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        raise MalformedError("it has a DOCTYPE")


def _xml(body: bytes) -> _Document:
    body, controls = _NOT_IN_XML.subn(_stand_in, body)
    root = ElementTree.fromstring(body, ElementTree.XMLParser(target=_Builder()))
    if root.tag != _RESULTS + "sparql":
        raise MalformedError("it is not a SPARQL result")
    for element in root.iter() if controls else ():
        element.text = element.text and element.text.translate(_CONTROLS)
    head = _Head([variable.attrib["name"] for variable in root.iter(_RESULTS + "variable")])
    if (boolean := root.findtext(_RESULTS + "boolean")) is not None:
        return _Document(head, boolean={"true": True, "1": True, "false": False, "0": False}[boolean.strip()])
    if (results := root.find(_RESULTS + "results")) is None:
        return _Document(head)
    if any(result.tag != _RESULTS + "result" for result in results):
        raise MalformedError("it has something other than results among them")
    rows = [{binding.attrib["name"]: _xml_value(binding[0]) for binding in result} for result in results]
    return _Document(head, _Results(rows))


def _stand_in(control: re.Match[bytes]) -> bytes:
    code = int(control[1], 16) if control[1] else int(control[2]) if control[2] else ord(control[0])
    return b"&#%d;" % (min(_CONTROLS) + code)


def _xml_value(element: ElementTree.Element) -> Value:
    kind: Any = element.tag.removeprefix(_RESULTS)
    if kind == "triple":
        return Value(kind, {part.tag.removeprefix(_RESULTS): _xml_value(part[0]) for part in element})
    direction: Any = element.get(_DIRECTION)
    if kind not in ("uri", "literal", "bnode") or direction not in (None, "ltr", "rtl"):
        raise MalformedError("it has a value that is no RDF term")
    text = element.text or ""
    return Value(
        kind, text if kind == "literal" else text.strip(), element.get("datatype"), element.get(_LANGUAGE), direction
    )


def _triples(body: bytes, media_type: str, base: str, scope: str) -> Iterator[Row]:
    syntax = pyoxigraph.RdfFormat.from_media_type(_GRAPH_FORMATS.get(media_type, media_type))
    if syntax is None:
        raise MalformedError(f"its type {media_type} is no RDF format")
    if triple_term_nesting(body) > MAX_TRIPLE_NESTING:
        raise MalformedError(TOO_DEEP)
    quads = pyoxigraph.parse(body, syntax, base_iri=base, lenient=True)
    rows = (tuple(to_term(_node(getattr(quad, name)), scope) for name in TRIPLE_PARTS) for quad in quads)
    yield from dict.fromkeys(rows)


def _node(node: pyoxigraph.NamedNode | pyoxigraph.BlankNode | pyoxigraph.Literal | pyoxigraph.Triple) -> Value:
    if isinstance(node, pyoxigraph.Triple):
        return Value("triple", {name: _node(getattr(node, name)) for name in TRIPLE_PARTS})
    if isinstance(node, pyoxigraph.Literal):
        direction: Any = node.direction and node.direction.value
        return Value("literal", node.value, node.datatype.value, node.language, direction)
    return Value("uri" if isinstance(node, pyoxigraph.NamedNode) else "bnode", node.value)
