"""N-Quads and N-Triples. A piece is a line.

Runs of lines that share a graph and are plain stay text. pyoxigraph parses and checks all other lines. The blocks of a
large file are checked side by side, a few ahead of the one that is being read.
"""

import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, BinaryIO

from pyoxigraph import RdfFormat, parse

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Later, Origin
from sparqlwatch.connectors.rdf.turtle import find_triple_term

if TYPE_CHECKING:
    from sparqlwatch.connectors.rdf.plain_lines import PlainLines

FEW_BYTES = 16 * 1024
"""Less is parsed sooner than its plain lines are found."""
_BLOCKS_AS_ONE, _BLOCKS_AHEAD = 8, 3
_IS_TURTLE = ". This line is Turtle: name the file .ttl, or give --stream-format turtle"
_LAST_TERM = re.compile(rb"\s(<[^<>\s]*>|_:[\w-]+)\s*\.?\s*$")


def read(stream: BinaryIO, syntax: RdfFormat, origin: Origin) -> Iterator[Item | Later]:
    line = 1
    for block in _checked_ahead(stream):
        if isinstance(block, int):
            raise origin.error(line + block, pieces.TOO_LONG)
        if isinstance(block, bytes):
            yield _later(block, syntax, line)
            line += block.count(b"\n")
            continue
        for span in block.spans(graphs=syntax == RdfFormat.N_QUADS):
            yield span.run or _later(block.data[span.start : span.end], syntax, line)
            line += span.lines


def _checked_ahead(stream: BinaryIO) -> "Iterator[PlainLines | bytes | int]":
    """A number is the last, and counts the lines of a block up to one that is too long."""
    waiting: deque[PlainLines | bytes | int] = deque()
    size = _BLOCKS_AS_ONE * pieces.BLOCK_BYTES
    try:
        while block := stream.read(size):
            rest = stream.readline(pieces.MAX_PIECE_BYTES)
            if len(rest) == pieces.MAX_PIECE_BYTES:
                waiting.append(block.count(b"\n"))
                break
            block += rest
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if (end := block.rfind(b"\n") + 1) >= FEW_BYTES:
                from sparqlwatch.connectors.rdf import plain_lines  # Arrow is slow to import.

                waiting.append(plain_lines.PlainLines(block[:end], ahead=True))
                block = block[end:]
            waiting += [block] if block else []
            while len(waiting) > _BLOCKS_AHEAD:
                yield waiting.popleft()
    except Exception:
        yield from waiting
        raise
    yield from waiting


def _later(text: bytes, syntax: RdfFormat, line: int) -> Later:
    return Later(partial(_read_checked, text, syntax, line), len(text))


def _read_checked(text: bytes, syntax: RdfFormat, line: int) -> Iterator[Item]:
    try:
        if find_triple_term(text) is not None:
            raise SyntaxError(pieces.TRIPLE_TERMS)
        quads = list(parse(text, syntax))
    except pieces.PARSE_ERRORS as error:
        lines = text.splitlines(keepends=True)
        if len(lines) == 1:
            last = _LAST_TERM.search(text[-2048:]) if syntax == RdfFormat.N_QUADS else None
            if _is_turtle(text):
                yield Flaw(line, pieces.flaw(error, text, line).cause + _IS_TURTLE, text)
            else:
                graph = last[1].decode(errors="replace") if last else None
                yield Flaw(line, pieces.flaw(error, text, line).cause, text, graph)
        else:
            for number, single in enumerate(lines, line):
                yield from _read_checked(single, syntax, number)
    else:
        yield from pieces.runs(quads)


def _is_turtle(line: bytes) -> bool:
    if find_triple_term(line) is not None:
        return False
    try:
        pieces.Collector(len(line)).add(parse(line, RdfFormat.TURTLE))
    except pieces.PARSE_ERRORS:
        return False
    return True
