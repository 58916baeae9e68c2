"""The events of Wikibase's schema `rdf_change`, which Wikidata's update stream has.

operation     what it does
diff          deletes `rdf_deleted_data`, and adds `rdf_added_data`
import        adds an entity
delete        deletes all that is said of the entity
reconcile     deletes that, and adds the entity as it is now

References and values are shared by entities. Linked ones are added, and unlinked ones stay, as another may use them.
"""

import json
from collections.abc import Iterator
from typing import Any, BinaryIO, Literal

import msgspec
from msgspec import Struct
from pyoxigraph import RdfFormat

from sparqlwatch.connectors import text
from sparqlwatch.connectors.changes.quads import parse_quads
from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.model.changes import Change, Delete, DeleteEntity, EndOfMessage, Insert, Part, Quad
from sparqlwatch.model.stream_events import Rejected

_MEDIA_TYPES = ("text/turtle", "application/n-triples")


class _Data(Struct):
    data: str
    mime_type: str = "text/turtle"


class _Event(Struct):
    entity_id: str
    operation: Literal["diff", "import", "delete", "reconcile"]
    rev_id: int | None = None
    sequence: int = 0
    sequence_length: int = 1
    rdf_added_data: _Data | None = None
    rdf_deleted_data: _Data | None = None
    rdf_linked_shared_data: _Data | None = None


def read(content: BinaryIO, origin: pieces.Origin, limit: int) -> Iterator[Change | Rejected]:
    """JSON Lines, an array, or documents in a row."""
    for line, written, value in _values(content, origin, limit):
        try:
            if isinstance(value, Exception):
                raise value
            yield from _changes(value)
        except msgspec.ValidationError as error:
            yield Rejected(origin.describe(line, f"not an rdf_change event of Wikibase: {error}"), written)
        except (ValueError, RecursionError) as error:
            yield Rejected(origin.describe(line, f"malformed JSON: {getattr(error, 'msg', error)}"), written)
        except pieces.PARSE_ERRORS as error:
            yield Rejected(origin.describe(line, f"in the event's RDF: {pieces.flaw(error, b'', 1).cause}"), written)
        yield EndOfMessage()


def _changes(value: Any) -> Iterator[Change]:
    """Wikimedia sends canary events to show that a stream works."""
    if isinstance(value, dict) and isinstance(meta := value.get("meta"), dict) and meta.get("domain") == "canary":
        return
    event = msgspec.convert(value, _Event)
    if event.sequence_length > 1:
        yield Part(f"revision {event.rev_id} of {event.entity_id}", event.sequence, event.sequence_length)
    if event.operation in ("delete", "reconcile") and not event.sequence:
        yield DeleteEntity(event.entity_id.upper())
    if event.rdf_deleted_data:
        yield Delete(_quads(event.rdf_deleted_data))
    for data in filter(None, (event.rdf_added_data, event.rdf_linked_shared_data)):
        yield Insert(_quads(data))


def _quads(data: _Data) -> list[Quad]:
    if data.mime_type.partition(";")[0].strip().lower() not in _MEDIA_TYPES:
        raise SyntaxError(f"the type {data.mime_type[:40]!r} is neither Turtle nor N-Triples")
    return parse_quads(data.data.encode(errors="surrogatepass"), RdfFormat.TURTLE)


def _values(content: BinaryIO, origin: pieces.Origin, limit: int) -> Iterator[tuple[int, bytes, Any]]:
    """Each with its line and its text. In place of one that is malformed is the error."""
    number, is_in_lines = 0, False
    while line := content.readline(pieces.MAX_PIECE_BYTES):
        number += 1
        if len(line) == pieces.MAX_PIECE_BYTES:
            raise origin.error(number, pieces.TOO_LONG)
        if not line.strip():
            continue
        try:
            value = json.loads(line)
        except (ValueError, RecursionError) as error:
            rest = b"" if is_in_lines else content.readline(pieces.MAX_PIECE_BYTES)
            content = text.rewound(rest, content) if rest else content
            if not is_in_lines and not rest.startswith(b'{"'):
                whole = text.decode_text(line + text.read_limited(content, origin.name, limit), origin.name)
                yield from _documents(whole, number)
                return
            value = error
        is_in_lines = True
        yield from _each(number, line, value)


def _documents(whole: str, line: int) -> Iterator[tuple[int, bytes, Any]]:
    decoder, place = json.JSONDecoder(), 0
    while place < len(whole):
        try:
            value, end = decoder.raw_decode(whole, place)
        except (ValueError, RecursionError) as error:
            yield line + whole.count("\n", place, getattr(error, "pos", place)), whole[place:].encode(), error
            return
        yield from _each(line, whole[place:end].encode(), value)
        while end < len(whole) and whole[end].isspace():
            end += 1
        line, place = line + whole.count("\n", place, end), end


def _each(line: int, written: bytes, value: Any) -> Iterator[tuple[int, bytes, Any]]:
    if isinstance(value, list):
        yield from ((line, json.dumps(each).encode(), each) for each in value)
    else:
        yield line, written, value
