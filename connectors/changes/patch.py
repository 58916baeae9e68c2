"""RDF Patch, in its text form. Headers and prefixes say nothing of the graph, and are passed over.

A row lies on one line. Lines that follow each other with the same operation are parsed together.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import BinaryIO

from pyoxigraph import RdfFormat

from sparqlwatch.connectors.changes.quads import parse_quads
from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.model.changes import Abort, Begin, Change, Commit, Delete, EndOfMessage, Insert, Quad
from sparqlwatch.model.stream_events import Rejected

_EDITS: dict[bytes, type[Insert | Delete]] = {b"A": Insert, b"D": Delete}
_MARKS: dict[bytes, Change] = {b"TX": Begin(), b"TB": Begin(), b"TC": Commit(), b"TA": Abort()}
_PASSED_OVER = (b"H", b"PA", b"PD")
_STRING = rb'"(?:[^"\\]++|\\.)*+"'
_ROW = re.compile(rb"\s*+(?:#.*|([A-Z]*+)((?:%s|<[^<>]*+>|\.(?![\s#]|\Z)|[^.#])*+)(\.?))" % _STRING)
_WRAPPED_BLANK = re.compile(rb"%s|<_:([^<>\s]*)>" % _STRING)
_LABEL = re.compile(rb"\w(?:[\w.-]*[\w-])?")
_BARE_OBJECT = re.compile(rb"(\s*\S+\s+<[^<>]*>\s+)([-+0-9.eE]*[0-9]|true|false)(\s+[<_]\S+)?\s*")


def read(content: BinaryIO, origin: pieces.Origin) -> Iterator[Change | Rejected]:
    number = 1
    while block := content.read(pieces.BLOCK_BYTES):
        rest = content.readline(pieces.MAX_PIECE_BYTES)
        if len(rest) == pieces.MAX_PIECE_BYTES:
            raise origin.error(number + block.count(b"\n"), pieces.TOO_LONG)
        for start, same in groupby((block + rest).splitlines(), lambda line: line[:2]):
            lines = list(same)
            if start in (b"A ", b"D ") and (quads := _together(lines)) is not None:
                yield _EDITS[start[:1]](quads)
            else:
                for place, line in enumerate(lines, number):
                    yield from _rows(line, place, origin)
            number += len(lines)
    yield EndOfMessage()


def _together(lines: list[bytes]) -> list[Quad] | None:
    try:
        quads = parse_quads(_unwrapped(b"\n".join([line[2:] for line in lines])), RdfFormat.N_QUADS)
    except pieces.PARSE_ERRORS:
        return None
    return quads if len(quads) == len(lines) else None


def _rows(line: bytes, number: int, origin: pieces.Origin) -> Iterator[Change | Rejected]:
    for code, terms, dot in _ROW.findall(line):
        try:
            if code in _MARKS and not terms.strip():
                yield _MARKS[code]
            elif code in _EDITS:
                yield _EDITS[code]([_quad(terms, dot)])
            elif code not in _PASSED_OVER and (code or terms or dot):
                raise SyntaxError("a row starts with A, D, TX, TC, TA, H, PA or PD")
        except pieces.PARSE_ERRORS as error:
            yield Rejected(origin.describe(number, pieces.flaw(error, line, number).cause), line + b"\n")


def _quad(terms: bytes, dot: bytes) -> Quad:
    """Jena also writes numbers and booleans as Turtle does."""
    if not dot:
        raise SyntaxError("the row does not end with a dot")
    terms = _unwrapped(terms)
    if bare := _BARE_OBJECT.fullmatch(terms):
        [(_, _, value, _)] = parse_quads(b"<urn:s> <urn:p> %s ." % bare[2], RdfFormat.TURTLE)
        terms = bare[1] + value.encode() + (bare[3] or b"")
    [quad] = parse_quads(terms + b" .", RdfFormat.N_QUADS)
    return quad


def _unwrapped(text: bytes) -> bytes:
    """`<_:label>` is a blank node, whose label may be one that N-Quads cannot write."""

    def plain(found: re.Match[bytes]) -> bytes:
        if (label := found[1]) is None:
            return found[0]
        return b"_:%s " % (label if _LABEL.fullmatch(label) else b"x" + label.hex().encode())

    return _WRAPPED_BLANK.sub(plain, text) if b"<_:" in text else text
