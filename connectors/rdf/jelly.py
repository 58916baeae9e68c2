"""Jelly. Every frame depends on the lookup tables of those before it, so reading ends at the first error.

pyjelly decodes straight into pyoxigraph terms: its rdflib integration would normalise lexical forms.
"""

from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import mmh3
from google.protobuf.message import DecodeError  # type: ignore[import-untyped, unused-ignore]
from pyjelly import jelly
from pyjelly.errors import JellyConformanceError
from pyjelly.parse.decode import Adapter, Decoder, options_from_frame
from pyjelly.parse.ioutils import delimited_jelly_hint
from pyoxigraph import BlankNode, DefaultGraph, Literal, NamedNode, Quad

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.pieces import Item, Origin
from sparqlwatch.connectors.text import peek

# pyjelly reports bad input with whatever its tables and assertions raise.
_ERRORS = (DecodeError, JellyConformanceError, AssertionError, LookupError, TypeError, ValueError, NotImplementedError)


def read(stream: BinaryIO, origin: Origin) -> Iterator[Item]:
    decoder = None
    number = 1
    try:
        for data in _frames(stream):
            frame = jelly.RdfStreamFrame.FromString(data)
            if frame.rows:
                decoder = decoder or Decoder(_Quads(options_from_frame(frame, delimited=True)))
                collector = decoder.adapter.collector = pieces.Collector(len(data))
                decoder.decode_frame(frame)
                yield from pieces.runs(collector.quads)
            number += 1
    except (SyntaxError, *_ERRORS) as error:
        cause = pieces.TRIPLE_TERMS if "RdfTriple" in str(error) else f"not valid Jelly: {error or 'bad options'}"
        raise origin.error(None, f"frame {number}: {cause}") from None


def _frames(stream: BinaryIO) -> Iterator[bytes]:
    head, stream = peek(stream)
    if not delimited_jelly_hint(head[:3]):
        data = stream.read(pieces.MAX_PIECE_BYTES + 1)
        _check_size(len(data))
        yield data
        return
    size = shift = 0
    while byte := stream.read(1):
        size |= (byte[0] & 0x7F) << shift
        shift += 7
        _check_size(size)
        if byte[0] < 0x80:
            data = stream.read(size)
            if len(data) < size:
                break
            yield data
            size = shift = 0
    if shift:
        raise ValueError("the data is cut short")


def _check_size(size: int) -> None:
    if size > pieces.MAX_PIECE_BYTES:
        raise ValueError(f"the frame is larger than the limit of {pieces.MAX_PIECE_BYTES:,} bytes")


class _Quads(Adapter):  # type: ignore[misc]
    collector: pieces.Collector
    _graph: Any = None

    def iri(self, iri: str) -> NamedNode:
        return NamedNode(iri)

    def default_graph(self) -> DefaultGraph:
        return DefaultGraph()

    def bnode(self, bnode: str) -> BlankNode:
        """Jelly allows any text as a label."""
        return BlankNode(bnode if bnode.isascii() and bnode.isalnum() else "j" + mmh3.hash_bytes(bnode).hex())

    def literal(self, lex: str, language: str | None = None, datatype: str | None = None) -> Literal:
        return Literal(lex, language=language, datatype=NamedNode(datatype) if datatype else None)

    def triple(self, terms: Iterable[Any]) -> None:
        self.quad([*terms, self._graph])

    def quad(self, terms: Iterable[Any]) -> None:
        self.collector.add([Quad(*terms)])

    def graph_start(self, graph_id: Any) -> None:
        self._graph = graph_id

    def graph_end(self) -> None:
        self._graph = None

    def namespace_declaration(self, name: str, iri: str) -> None:
        pass
