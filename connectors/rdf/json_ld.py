"""JSON-LD: one document, or several in a row as in JSON Lines. A piece is a document.

A document that is large or flawed is cut further, into the members of its outer array or `@graph`. Those are also
the statements of a file that has only one document.
"""

import io
import json
import re
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

from pyoxigraph import RdfFormat, parse

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.contexts import ContextError, Inliner
from sparqlwatch.connectors.rdf.parts import parsed_here
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Later, Origin
from sparqlwatch.connectors.text import undecodable
from sparqlwatch.model.errors import UserError

_WHOLE_BYTES = 4 * 2**20
_STRING = rb'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*"?'
_TOKEN = re.compile(rb"%s|[\[\]{}]" % _STRING)
_STEPS = {b"[": 1, b"{": 1, b"]": -1, b"}": -1}
_SPACE = re.compile(rb"\s*")
_CONTEXT_KEY = re.compile(rb'\{\s*"@context"\s*:\s*')
_GRAPH_KEY = re.compile(rb'\s*[,{]\s*"@graph"\s*:\s*\[')
_PLAIN_KEY = re.compile(rb'[{,]\s*("[^"@:\\]+")\s*:')
_ONE_LINE = re.compile(rb'\{ ?"[^\n]*[^\s\[:](?=\r?\n\{)')


def read(stream: BinaryIO, origin: Origin) -> Iterator[Item | Later]:
    text, documents = _Text(stream, origin), 0
    while first := text.next_byte():
        line, offset, is_first = text.line, text.offset, not documents
        documents += 1
        if first not in b"[{":
            yield Flaw(line, "expected a JSON object or array", text.take_line())
            continue
        line_end = text.one_line_end()
        end = line_end or text.value_end(text.position, _WHOLE_BYTES)
        if end and (line_end or not is_first):
            document = text.take(end)
            yield Later(partial(_one_of_several, document, line, offset, origin), len(document))
        else:
            yield from _document(text, end, is_first, origin)


def _one_of_several(document: bytes, line: int, offset: int, origin: Origin) -> Iterator[Item]:
    text = _Text(io.BytesIO(), origin)
    text.data, text.line, text.offset = document, line, offset
    return parsed_here(_document(text, len(document), False, origin))


def _document(text: "_Text", end: int | None, is_first: bool, origin: Origin) -> Iterator[Item | Later]:
    line = text.line
    items = _parse(text.data[text.position : end], b"", b"", line, text.offset, origin) if end else []
    if end and not (items and isinstance(items[0], Flaw)):
        document = text.take(end)
        is_list = origin.by_statement and is_first and not text.next_byte()
        yield from (is_list and _as_members(document, line, origin)) or items
    elif (wrapper := _wrapper(text, end)) and _fits(wrapper, line, origin):
        yield from _members(text, *wrapper, origin)
    elif end:
        text.take(end)
        yield from items
    else:
        yield from _parse(text.take_value(), b"", b"", line, text.offset, origin)


def _as_members(document: bytes, line: int, origin: Origin) -> list[Item] | None:
    text = _Text(io.BytesIO(document), origin)
    text.line = line
    text.next_byte()
    end = text.value_end(0, _WHOLE_BYTES)
    try:
        return list(parsed_here(_members(text, *wrapper, origin))) if (wrapper := _wrapper(text, end)) else None
    except UserError:
        return None


def _wrapper(text: "_Text", end: int | None) -> tuple[bytes, bytes] | None:
    """The text before and after the members, if the document seems to be nothing but a list of them."""
    start = position = text.position
    if end and not re.search(rb"\]\s*\}?\Z", text.data[max(start, end - 200) : end]):
        return None
    if text.data[start : start + 1] == b"[":
        return b"[", b"]"
    if key := _CONTEXT_KEY.match(text.data, start):
        position = text.value_end(key.end(), _WHOLE_BYTES) or start
    graph = _GRAPH_KEY.match(text.data, position)
    return (text.data[start : graph.end()], b"]}") if graph else None


def _fits(wrapper: tuple[bytes, bytes], line: int, origin: Origin) -> bool:
    return not _parse(b"".join(wrapper), b"", b"", line, 0, origin)


def _members(text: "_Text", before: bytes, after: bytes, origin: Origin) -> Iterator[Item | Later]:
    text.take(text.position + len(before))
    before = before.replace(b"\n", b" ").replace(b"\r", b" ")
    closed, start = text.next_byte() == b"]", text.offset
    while not closed:
        if text.next_byte() not in (b"{", b"[", b'"'):
            raise origin.error(text.line, "expected a JSON object")
        line, member = text.line, text.take_value()
        yield Later(partial(_member, start, member, before, after, line, text.offset, origin), len(member))
        closed = not text.skip(b",")
    if not text.skip(b"]"):
        raise origin.error(text.line, "expected a comma or ]")
    if after == b"]}" and not text.skip(b"}"):
        raise origin.error(text.line, "expected }: in a large or flawed document, @graph must be the last key")


def _member(
    message: int, piece: bytes, before: bytes, after: bytes, line: int, offset: int, origin: Origin
) -> list[Item]:
    items = _parse(piece, before, after, line, offset, origin)
    return [item if isinstance(item, Flaw) else item._replace(message=message) for item in items]


def _parse(piece: bytes, before: bytes, after: bytes, line: int, offset: int, origin: Origin) -> list[Item]:
    document = before + piece + after
    try:
        if _depth_exceeded(document):
            return [Flaw(line, pieces.TOO_DEEP, piece)]
        inliner = Inliner(origin.contexts)
        inlined = inliner.document(json.loads(document.decode(), object_pairs_hook=_members_of), origin.base or "")
        if inliner.changed:
            document = json.dumps(inlined).encode()
        quads = pieces.Collector(len(piece)).add(parse(document, RdfFormat.JSON_LD, base_iri=origin.base))
    except json.JSONDecodeError as error:
        cause = "a comma before a closing bracket" if _trailing_comma(error) else error.msg
        return [Flaw(line + error.lineno - 1, f"malformed JSON: {cause}", piece)]
    except UnicodeDecodeError as error:
        return [Flaw(line + document.count(b"\n", 0, error.start), undecodable(error), piece)]
    except (ContextError, ValueError) as error:
        return [Flaw(line, str(error), piece)]
    except pieces.PARSE_ERRORS as error:
        return [pieces.flaw(error, piece, line)]
    if not quads and b"@context" not in document and (key := _PLAIN_KEY.search(piece)):
        cause = f"the JSON has no @context, so its key {key[1].decode()[:50]} is no IRI and it gives no triples"
        return [Flaw(line, cause, piece)]
    return list(pieces.runs(pieces.settle_labels(quads, piece, offset), offset, whole=True))


def _members_of(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """A second context would reach the parser without being checked."""
    members = dict(pairs)
    if len(members) < len(pairs) and sum(key == "@context" for key, _ in pairs) > 1:
        raise ValueError("one object has two @context keys")
    return members


def _trailing_comma(error: json.JSONDecodeError) -> bool:
    return error.doc[error.pos : error.pos + 1] in ("]", "}") and error.doc[: error.pos].rstrip().endswith(",")


def _depth_exceeded(document: bytes) -> bool:
    if document.count(b"{") + document.count(b"[") <= pieces.MAX_DEPTH:
        return False
    depth = 0
    for token in _TOKEN.finditer(document):
        depth += _STEPS.get(token[0], 0)
        if depth > pieces.MAX_DEPTH:
            return True
    return False


class _Text:
    """A sliding part of the input. Offsets into `data` hold until the next call of `next_byte`."""

    def __init__(self, stream: BinaryIO, origin: Origin) -> None:
        self._stream, self._origin = stream, origin
        self.data = b""
        self.position = self.offset = 0
        self.line = 1

    def _extend(self) -> bool:
        more = self._stream.read(max(pieces.BLOCK_BYTES, len(self.data) - self.position))
        self.data += more
        return bool(more)

    def take(self, end: int) -> bytes:
        taken = self.data[self.position : end]
        self.position = end
        self.offset += len(taken)
        self.line += taken.count(b"\n")
        return taken

    def next_byte(self) -> bytes:
        """The next byte that is not white space, or none at the end."""
        while True:
            if len(self.data) - self.position < pieces.BLOCK_BYTES // 2:
                self.data, self.position = self.data[self.position :] + self._stream.read(pieces.BLOCK_BYTES), 0
            space = _SPACE.match(self.data, self.position)
            if not (space and self.take(space.end())):
                return self.data[self.position : self.position + 1]

    def skip(self, byte: bytes) -> bool:
        return self.next_byte() == byte and bool(self.take(self.position + 1))

    def take_line(self) -> bytes:
        return self.take(self.data.find(b"\n", self.position) + 1 or len(self.data))

    def take_value(self) -> bytes:
        end = self.value_end(self.position, pieces.MAX_PIECE_BYTES)
        if end is None:
            raise self._origin.error(self.line, pieces.TOO_LONG)
        return self.take(end)

    def one_line_end(self) -> int | None:
        """In JSON Lines a document ends with its line, even if its brackets do not close."""
        found = _ONE_LINE.match(self.data, self.position)
        return found.end() if found and not found[0].endswith(b"},") else None

    def value_end(self, start: int, limit: int) -> int | None:
        """The end of the string, array or object at `start`, or of the input. None if that is past the limit."""
        while True:
            depth = 0
            for token in _TOKEN.finditer(self.data, start, start + limit):
                depth += _STEPS.get(token[0], 0)
                if depth <= 0:
                    return token.end()
            if len(self.data) >= start + limit:
                return None
            if not self._extend():
                return len(self.data)
