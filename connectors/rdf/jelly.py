"""Jelly. Every frame depends on the lookup tables of those before it, so reading ends at a frame that is malformed.

pyjelly decodes terms into plain data, which can be stored: its rdflib integration would normalise lexical forms.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import mmh3
import msgspec
from google.protobuf.message import DecodeError  # type: ignore[import-untyped, unused-ignore]
from pyjelly import jelly
from pyjelly.errors import JellyConformanceError
from pyjelly.parse.decode import Adapter, Decoder, options_from_frame
from pyjelly.parse.ioutils import delimited_jelly_hint
from pyoxigraph import BlankNode, DefaultGraph, Literal, NamedNode, Quad

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.formats import is_jelly
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Origin
from sparqlwatch.connectors.text import peek

# pyjelly reports bad input with whatever its tables and assertions raise.
_ERRORS = (DecodeError, JellyConformanceError, AssertionError, LookupError, TypeError, ValueError, NotImplementedError)
_FLAT = (0, jelly.LOGICAL_STREAM_TYPE_FLAT_TRIPLES, jelly.LOGICAL_STREAM_TYPE_FLAT_QUADS)
_NO_START = (
    "it goes on with a stream whose start, with the options and lookup tables, has not been read: "
    "in a topic, --since reads from an earlier record"
)


class _Term(NamedTuple):
    kind: str
    value: str = ""
    language: str | None = None
    datatype: str | None = None


class _Saved(msgspec.Struct, array_like=True):
    """`options` is a frame with only those. Each table has its entries, and the last assigned and used index."""

    options: bytes
    delimited: bool
    tables: list[tuple[list[str | None], int, int]]
    repeated: dict[str, _Term]
    graph: _Term | None


class JellyStream:
    """One stream, in one input or in several. An input that starts with options starts a new stream."""

    def __init__(self, saved: bytes | None = None) -> None:
        self._decoder: Any = None
        self._options, self._delimited = b"", True
        if saved:
            self._restore(msgspec.msgpack.decode(saved, type=_Saved))

    def read(self, stream: BinaryIO, origin: Origin) -> Iterator[Item]:
        head, stream = peek(stream)
        if self._decoder is None or is_jelly(head):
            self._decoder, self._delimited = None, delimited_jelly_hint(head[:3])
        number = 1
        try:
            for data in _frames(stream, self._delimited):
                if (frame := jelly.RdfStreamFrame.FromString(data)).rows:
                    yield from self._decode(frame, len(data), number)
                number += 1
        except (SyntaxError, *_ERRORS) as error:
            self._decoder = None
            cause = pieces.TRIPLE_TERMS if "RdfTriple" in str(error) else f"not valid Jelly: {error or 'bad options'}"
            raise origin.error(None, f"frame {number}: {cause}") from None

    def saved(self) -> bytes:
        """Empty if there is no stream to go on with."""
        if (decoder := self._decoder) is None:
            return b""
        tables = [(list(each.data), each.last_assigned_index, each.last_reused_index) for each in self._tables()]
        saved = _Saved(self._options, self._delimited, tables, decoder.repeated_terms, decoder.adapter.graph)
        return msgspec.msgpack.encode(saved)

    def _restore(self, saved: _Saved) -> None:
        self._start(jelly.RdfStreamFrame.FromString(saved.options))
        self._delimited, self._decoder.adapter.graph = saved.delimited, saved.graph
        self._decoder.repeated_terms.update(saved.repeated)
        for table, (entries, assigned, reused) in zip(self._tables(), saved.tables, strict=True):
            table.data.extend(entries)
            table.last_assigned_index, table.last_reused_index = assigned, reused

    def _tables(self) -> tuple[Any, ...]:
        return self._decoder.names, self._decoder.prefixes, self._decoder.datatypes

    def _start(self, frame: Any) -> None:
        if not frame.rows[0].HasField("options"):
            raise ValueError(_NO_START)
        self._options = jelly.RdfStreamFrame(rows=frame.rows[:1]).SerializeToString()
        self._decoder = Decoder(_Quads(options_from_frame(frame, delimited=True)))

    def _decode(self, frame: Any, size: int, number: int) -> Iterator[Item]:
        if self._decoder is None:
            self._start(frame)
        adapter = self._decoder.adapter
        adapter.collector, adapter.flaws = pieces.Collector(size), []
        self._decoder.decode_frame(frame)
        yield from (flaw._replace(cause=f"frame {number}: {flaw.cause}") for flaw in adapter.flaws)
        is_whole = adapter.options.stream_types.logical_type not in _FLAT
        yield from pieces.runs(adapter.collector.quads, number if is_whole else 0, is_whole)


def _frames(stream: BinaryIO, delimited: bool) -> Iterator[bytes]:
    if not delimited:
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


@lru_cache(1024)
def _node(term: _Term | None) -> Any:
    if term is None or term.kind == "default":
        return DefaultGraph()
    kind, value, language, datatype = term
    if kind == "literal":
        return Literal(value, language=language, datatype=NamedNode(datatype) if datatype else None)
    if kind == "iri":
        return NamedNode(value)
    # Jelly allows any text as a label.
    return BlankNode(value if value.isascii() and value.isalnum() else "j" + mmh3.hash_bytes(value).hex())


class _Quads(Adapter):  # type: ignore[misc]
    """A statement that is not RDF leaves the tables sound, so it is only a flaw."""

    collector: pieces.Collector
    flaws: list[Flaw]
    graph: _Term | None = None

    def iri(self, iri: str) -> _Term:
        return _Term("iri", iri)

    def default_graph(self) -> _Term:
        return _Term("default")

    def bnode(self, bnode: str) -> _Term:
        return _Term("blank", bnode)

    def literal(self, lex: str, language: str | None = None, datatype: str | None = None) -> _Term:
        return _Term("literal", lex, language, datatype)

    def triple(self, terms: Iterable[_Term]) -> None:
        self.quad([*terms, self.graph])

    def quad(self, terms: list[_Term | None]) -> None:
        try:
            quad = Quad(*map(_node, terms))
        except (ValueError, TypeError) as error:
            text, graph = " ".join(term.value[:1000] for term in terms if term), terms[3]
            name = f"<{graph.value}>" if graph and graph.kind == "iri" else None
            self.flaws.append(Flaw(0, f"not valid RDF: {str(error)[:300]}", text.encode(), name))
        else:
            self.collector.add([quad])

    def graph_start(self, graph_id: _Term) -> None:
        self.graph = graph_id

    def graph_end(self) -> None:
        self.graph = None

    def namespace_declaration(self, name: str, iri: str) -> None:
        pass
