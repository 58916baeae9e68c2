"""N-Quads and N-Triples. A piece is a line.

One regular expression finds the runs of lines that share a graph and are plainly valid and canonical. Those stay
text. pyoxigraph parses and checks all other lines.
"""

import re
from collections.abc import Iterator
from typing import BinaryIO

from pyoxigraph import RdfFormat, parse

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Origin, Run
from sparqlwatch.connectors.rdf.turtle import find_triple_term
from sparqlwatch.model.plain_quads import PlainQuads

# Explicit ranges are matched twice as fast as \w. Lengths stay far below what the parser can hold.
_PATH = rb"[A-Za-z0-9_/.~:=&+,;@!$()*?-]{0,4096}+"
_IRI = rb"<(?:https?://[A-Za-z0-9_.-]{1,256}+(?:/%s)?|urn:[A-Za-z0-9_:.-]{1,4096}+)(?:#%s)?>" % (_PATH, _PATH)
_LITERAL = rb'"[ !#-\[\]-~]{0,65536}+"(?:\^\^%s(?<![Ss]tring>)|@[a-z][a-z])?' % _IRI
_TRIPLE = rb"(?:%s|_:[A-Za-z0-9_]{1,256}+) %s (?:%s|%s|_:[A-Za-z0-9_]{1,256}+)" % (_IRI, _IRI, _IRI, _LITERAL)
_PLAIN_TRIPLES = re.compile(rb"(?:%s \.\n)+" % _TRIPLE)
_PLAIN_QUADS = re.compile(rb"%s (?:(%s) \.\n(?:%s \1 \.\n)*|\.\n(?:%s \.\n)*)" % (_TRIPLE, _IRI, _TRIPLE, _TRIPLE))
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
        items, line = _read_block(block, syntax, line)
        yield from items


def plain_runs(text: bytes) -> list[Item] | None:
    """The short way through a small input: its runs, if it is nothing but plain N-Quads."""
    runs: list[Item] = []
    position = 0
    while found := _PLAIN_QUADS.match(text, position):
        runs.append(_run(found))
        position = found.end()
    return runs if position == len(text) else None


def _run(found: re.Match[bytes]) -> Run:
    graph = found[1].decode() if found.lastindex else None
    return Run(graph, PlainQuads(found[0].decode(), graph))


def _read_block(block: bytes, syntax: RdfFormat, line: int) -> tuple[list[Item], int]:
    """Also gives the number of the next line."""
    plain = _PLAIN_QUADS if syntax == RdfFormat.N_QUADS else _PLAIN_TRIPLES
    items: list[Item] = []
    done = position = 0
    while position < len(block):
        found = plain.match(block, position)
        if found is None:
            position = block.find(b"\n", position) + 1 or len(block)
            continue
        if done < position:
            items += _read_checked(block[done:position], syntax, line)
            line += block.count(b"\n", done, position)
        items.append(run := _run(found))
        line += len(run.quads)
        done = position = found.end()
    if done < len(block):
        items += _read_checked(block[done:], syntax, line)
    return items, line + block.count(b"\n", done)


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
        yield from pieces.runs(quads)
