"""SPARQL Update requests that have only INSERT DATA and DELETE DATA. Each request is a transaction.

Operations that no `;` joins are separate requests, as in a log of them. Their data is parsed as TriG, since a store
would rewrite lexical forms.
"""

import re
from collections.abc import Iterator

from pyoxigraph import RdfFormat

from sparqlwatch.connectors.changes.quads import parse_quads
from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.turtle import OPAQUE
from sparqlwatch.model.changes import Change, Delete, EndOfMessage, Insert, Quad
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.stream_events import Rejected

_SPACE = rb"(?:\s++|#[^\r\n]*+)*+"
_BLANK = re.compile(_SPACE)
_DIRECTIVE = re.compile(rb"(?i)%s(prefix\s+[^\s:]*:|base)\s*(<[^<>\s]*>)" % _SPACE)
_OPERATION = re.compile(rb"(?i)(insert|delete)%sdata%s\{" % (_SPACE, _SPACE))
_TOKEN = re.compile(rb"%s|([{};]|(?<![\w:.-])(?i:graph)(?=[\s<]))" % OPAQUE, re.S)
_SEMICOLON = re.compile(_SPACE + b";")
_GOES_ON = re.compile(rb"(?i)%s(?:where|using|insert%s\{)" % (_SPACE, _SPACE))
_DOT = re.compile(rb"\A(%s)\." % _SPACE)


def read(text: bytes, origin: pieces.Origin, identity: str) -> Iterator[Change | Rejected]:
    directives: dict[bytes, bytes] = {}
    place, line, counted, request = 0, 1, 0, 0
    text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    while True:
        while found := _DIRECTIVE.match(text, place):
            directives[b" ".join(found[1].split())], place = found[2], found.end()
        if (place := _after_space(text, place)) == len(text):
            break
        line, counted = line + text.count(b"\n", counted, place), place
        operation, (marks, end) = _OPERATION.match(text, place), _extent(text, place)
        try:
            if operation is None:
                words = b" ".join(text[place : min(end, place + 40)].split()[:2]).decode(errors="replace")
                raise SyntaxError(f"only INSERT DATA and DELETE DATA are changes, and this is {words!r}")
            prologue = b"".join(b"%s %s " % pair for pair in directives.items())
            quads = parse_quads(prologue + _as_trig(text, marks, end), RdfFormat.TRIG, origin.base, place)
            yield _edit(operation[1].lower(), quads, fingerprint(identity, request)[:16])
        except pieces.PARSE_ERRORS as error:
            flaw = pieces.flaw(error, text[place:end], line + text.count(b"\n", place, marks[0][0] if marks else place))
            yield Rejected(origin.describe(flaw.line, flaw.cause), flaw.text + b"\n")
        joined = _SEMICOLON.match(text, end)
        place = joined.end() if joined else end
        if not joined:
            request += 1
            yield EndOfMessage()
    yield EndOfMessage()


def _after_space(text: bytes, place: int) -> int:
    found = _BLANK.match(text, place)
    return found.end() if found else place


def _extent(text: bytes, start: int) -> tuple[list[tuple[int, bytes]], int]:
    """The places of an operation's braces and of the word GRAPH, and its end."""
    marks, depth = list[tuple[int, bytes]](), 0
    for token in _TOKEN.finditer(text, start):
        if (mark := token[1]) == b";":
            if not depth:
                return marks, max(token.start(), start + 1)
        elif mark:
            marks.append((token.start(), mark))
            depth += (mark == b"{") - (mark == b"}")
            if mark == b"}" and depth <= 0 and not _GOES_ON.match(text, token.end()):
                return marks, token.end()
    return marks, len(text)


def _as_trig(text: bytes, marks: list[tuple[int, bytes]], end: int) -> bytes:
    """The triples between its GRAPH blocks go into braces of their own."""
    parts, start, depth = [], marks[0][0], 0
    for place, mark in marks:
        depth += (mark == b"{") - (mark == b"}")
        if depth == 1 and mark != b"{":
            is_graph = mark != b"}"
            parts += [text[start : place + (not is_graph)], b" } " if is_graph else b" { "]
            start = place + (not is_graph)
    parts.append(text[start:end])
    return b"".join(_DOT.sub(rb"\1", part) for part in parts)


def _edit(operation: bytes, quads: list[Quad], scope: str) -> Insert | Delete:
    """Blank nodes are new in each request."""
    if operation == b"delete":
        if any(term and term[0] == "_" for quad in quads for term in quad):
            raise SyntaxError("DELETE DATA cannot have blank nodes")
        return Delete(quads)

    def own(term: str) -> str:
        return f"_:u{scope}_{term[2:]}" if term[0] == "_" else term

    return Insert([(own(s), p, own(o), g) for s, p, o, g in quads])
