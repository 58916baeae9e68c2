"""N-Quads and N-Triples. A piece is a line.

Checking IRIs, and asking each quad for its graph, cost more than the parsing itself. One regular expression
does both for a run of lines that are plainly valid and share a graph. All other lines get the parser's checks.
"""

import re
from collections.abc import Generator, Iterator
from typing import BinaryIO

from pyoxigraph import RdfFormat, parse

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Origin, Run
from sparqlwatch.connectors.rdf.turtle import find_triple_term

_PATH = rb"[\w/.~:=&+,;@!$()*?-]*+"
_IRI = rb"<(?:https?://[\w.-]++(?:/%s)?|urn:[\w:.-]++)(?:#%s)?>" % (_PATH, _PATH)
_LITERAL = rb'"[ !#-\[\]-~]*+"(?:\^\^%s(?<!angString>)|@[a-z][a-z])?' % _IRI
_TRIPLE = rb"(?:%s|_:\w++) %s (?:%s|%s|_:\w++)" % (_IRI, _IRI, _IRI, _LITERAL)
_PLAIN_RUN = re.compile(rb"%s (%s) \.\n(?:%s \1 \.\n)*" % (_TRIPLE, _IRI, _TRIPLE))
_LAST_TERM = re.compile(rb"\s(<[^<>\s]*>|_:[\w-]+)\s*\.?\s*$")


def read(stream: BinaryIO, syntax: RdfFormat, origin: Origin) -> Iterator[Item]:
    line = 1
    while block := stream.read(pieces.BLOCK_BYTES):
        rest = stream.readline(pieces.MAX_PIECE_BYTES)
        if len(rest) == pieces.MAX_PIECE_BYTES:
            raise origin.error(line + block.count(b"\n"), pieces.TOO_LONG)
        block += rest
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if syntax == RdfFormat.N_QUADS:
            line = yield from _read_quads(block, line)
        else:
            yield from _read_checked(block, syntax, line)
            line += block.count(b"\n")


def _read_quads(block: bytes, line: int) -> Generator[Item, None, int]:
    """Returns the number of the next line."""
    done = position = 0
    while position < len(block):
        run = _PLAIN_RUN.match(block, position)
        if run is None:
            position = block.find(b"\n", position) + 1 or len(block)
            continue
        if done < position:
            yield from _read_checked(block[done:position], RdfFormat.N_QUADS, line)
            line += block.count(b"\n", done, position)
        quads = list(parse(run[0], RdfFormat.N_QUADS, lenient=True))
        yield Run(run[1].decode(), quads)
        line += len(quads)
        done = position = run.end()
    if done < len(block):
        yield from _read_checked(block[done:], RdfFormat.N_QUADS, line)
    return line + block.count(b"\n", done)


def _read_checked(text: bytes, syntax: RdfFormat, line: int) -> Iterator[Item]:
    try:
        if find_triple_term(text) is not None:
            raise SyntaxError(pieces.TRIPLE_TERMS)
        quads = list(parse(text, syntax))
    except pieces.PARSE_ERRORS as error:
        lines = text.splitlines(keepends=True)
        if len(lines) == 1:
            last = _LAST_TERM.search(text[-2048:]) if syntax == RdfFormat.N_QUADS else None
            yield Flaw(
                line, pieces.flaw(error, text, line).cause, text, last[1].decode(errors="replace") if last else None
            )
        else:
            for number, single in enumerate(lines, line):
                yield from _read_checked(single, syntax, number)
    else:
        yield from pieces.runs(quads) if syntax == RdfFormat.N_QUADS else [Run(None, quads)]
