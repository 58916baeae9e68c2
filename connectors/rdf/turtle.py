"""Turtle and TriG. A piece is a statement or a graph in braces, parsed after the directives that precede it."""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import partial
from itertools import groupby, pairwise, takewhile
from typing import BinaryIO

import regex
from pyoxigraph import NamedNode, Quad, RdfFormat, parse

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Later, Origin, Run

# Tokens inside which punctuation means nothing. A long string matches whole or not at all.
OPAQUE = b"|".join(
    [rb"<[^<>\s]*+>", rb"#[^\r\n]*+", rb"\\."]
    + [rb"QQQ(?:[^Q\\]++|\\.|Q(?!QQ))*+QQQ|(?!QQQ)Q(?:(?:[^Q\\\n]++|\\.)*+Q)?".replace(b"Q", q) for q in (b'"', b"'")]
)
_TOKEN = rb"""[^"'<#\\{}.]++|%s|<""" % OPAQUE
_PIECE = regex.compile(
    rb"(?:%s|\.(?![\s<#])|\{\||(?<=\|)\})*+(?:\.|\{(?:%s|[.{]|(?<=\|)\})*+\}|\})" % (_TOKEN, _TOKEN), regex.S
)
_TRIPLE_TERM = regex.compile(rb"(?:%s)(*SKIP)(*FAIL)|<<|\{\||~" % OPAQUE, regex.S)
_TRIPLE_BRACKET = regex.compile(rb"<<|>>|(?:%s)(*SKIP)(*FAIL)" % OPAQUE, regex.S)
_MAYBE_REIFIER = regex.compile(rb"~(?<![/\\]~)")
_MAYBE_DIRECTIVE = regex.compile(rb'(?:prefix|base)(?<![a-z:/#](?:prefix|base))(?![^<>"#]{0,100}+[>"])')
"""In lower case. It also finds the word where it is not plainly inside a name, an IRI or a string."""
_END = NamedNode("urn:sparqlwatch:end-of-statement")
_END_STATEMENT = f" {_END} {_END} 0 . ".encode()
"""The parser does not tell where a statement ends, so this one is put after each."""


def find_triple_term(text: bytes) -> int | None:
    """The offset of the first RDF 1.2 triple term. It is refused unparsed, as deep ones overflow the stack."""
    if b"<<" in text or b"{|" in text or (b"~" in text and _MAYBE_REIFIER.search(text)):
        found = _TRIPLE_TERM.search(text)
        return found.start() if found else None
    return None


def triple_term_nesting(text: bytes) -> int:
    depth = deepest = 0
    for bracket in _TRIPLE_BRACKET.finditer(text) if b"<<" in text else ():
        depth = depth + 1 if bracket[0] == b"<<" else max(depth - 1, 0)
        deepest = max(deepest, depth)
    return deepest


def read(stream: BinaryIO, syntax: RdfFormat, origin: Origin) -> Iterator[Item | Later]:
    parser = _Parser(syntax, origin)
    text, line = b"", 1
    while True:
        wanted = max(pieces.BLOCK_BYTES, len(text))
        more = stream.read(wanted)
        text += more + stream.readline(pieces.MAX_PIECE_BYTES)
        if len(more) < wanted:
            yield from parser.block(text, line)
            return
        end = max(_ends(text), default=0)
        if len(text) - end > pieces.MAX_PIECE_BYTES:
            raise origin.error(line + text.count(b"\n", 0, end), pieces.TOO_LONG)
        yield from parser.block(text[:end], line)
        line += text.count(b"\n", 0, end)
        text = text[end:]


def _ends(text: bytes) -> Iterator[int]:
    position = 0
    while piece := _PIECE.match(text, position):
        position = piece.end()
        yield position


class _Parser:
    def __init__(self, syntax: RdfFormat, origin: Origin) -> None:
        self._syntax, self._base, self._by_statement = syntax, origin.base, origin.by_statement
        self._directives, self._is_large = b"", origin.is_large

    def block(self, text: bytes, line: int) -> Iterable[Item | Later]:
        """One that may have a directive is parsed at once, as what follows depends on it."""
        if not self._is_large:
            return self.read(text, line)
        lower = text.lower()
        if (b"prefix" in lower or b"base" in lower) and _MAYBE_DIRECTIVE.search(lower):
            return self.read(text, line)
        return [Later(partial(copy(self).read, text, line), len(text))]

    def read(self, text: bytes, line: int) -> Iterator[Item]:
        before = self._base, self._directives
        items = self._parse(text, line)
        if not (items and isinstance(items[0], Flaw)):
            yield from items
            return
        self._base, self._directives = before
        start = 0
        for end in (*_ends(text), len(text)):
            yield from self._parse(text[start:end], line)
            line += text.count(b"\n", start, end)
            start = end

    def _parse(self, text: bytes, line: int) -> list[Item]:
        offset = find_triple_term(text)
        marked = _with_ends(text[:offset]) if self._by_statement else None
        parser = parse(self._directives + (marked or text[:offset]), self._syntax, base_iri=self._base)
        failure = None
        try:
            quads = pieces.Collector(len(text)).add(parser)
        except pieces.PARSE_ERRORS as error:
            failure = pieces.flaw(error, text.strip(), line)
        self._base = parser.base_iri
        self._directives = "".join(f"@prefix {name}: <{iri}> . " for name, iri in parser.prefixes.items()).encode()
        if offset is not None:
            failure = Flaw(line + text.count(b"\n", 0, offset), pieces.TRIPLE_TERMS, text.strip())
        if failure:
            return [failure]
        if b"[" in text or b"(" in text:
            quads = pieces.settle_labels(quads, text, line)
        return _statements(quads) if marked else list(pieces.runs(quads))


def _with_ends(text: bytes) -> bytes | None:
    """None if it has a graph."""
    ends = [0, *takewhile(lambda end: text[end - 1] == ord("."), _ends(text))]
    if _PIECE.match(text, ends[-1]):
        return None
    return _END_STATEMENT.join([text[start:end] for start, end in pairwise([*ends, len(text)])])


def _statements(quads: list[Quad]) -> list[Item]:
    groups = groupby(quads, lambda quad: quad.predicate == _END)
    return [Run(None, list(members), whole=True) for is_end, members in groups if not is_end]
