"""From what a source delivers to the events of a stream, or to the changes of a graph."""

import io
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple, Protocol

from sparqlwatch.connectors import changes
from sparqlwatch.connectors.ldes.members import Member
from sparqlwatch.connectors.rdf import Record, RecordParser, formats
from sparqlwatch.connectors.rdf.events import document_events
from sparqlwatch.connectors.rdf.pieces import MAX_PIECE_BYTES, Origin
from sparqlwatch.connectors.rdf.rules import Rules, time_predicate
from sparqlwatch.model.changes import Abort, Begin, Change, Clear, EndOfMessage, Insert, Version
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads
from sparqlwatch.model.stream_events import Parsed, Rejected
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.operators.runtime.readers import Position, T


class Document(NamedTuple):
    """`identity` tells it from the source's other documents, and `time` is for events that have none."""

    name: str
    identity: str
    time: int
    base: str | None = None
    content_type: str | None = None


class Decoder(Protocol[T]):
    @property
    def note(self) -> str:
        """How input was taken that could be read in two ways."""

    def records(self, records: Sequence[Record]) -> list[list[T | Rejected]]:
        """The items of each. It never raises."""

    def document(self, content: BinaryIO, document: Document) -> Iterator[T | Rejected]:
        """The same content always gives the same items. Raises `UserError` if it cannot be read any further."""

    def member(self, member: Member) -> list[T | Rejected]: ...

    def lose(self, partition: int, cause: str) -> list[T | Rejected]:
        """Some input is missing."""

    def restart(self, from_empty: bool) -> list[T | Rejected]:
        """What follows does not go on from what came before. With `from_empty`, it starts with all that holds now."""

    def tables(self) -> dict[int, bytes]:
        """For the position."""


class Events:
    def __init__(self, stream: Stream, settings: StreamSettings, position: Position | None) -> None:
        self._stream, self._settings = stream, settings
        self._parser = RecordParser(stream, settings, position.tables if position else {})

    @property
    def note(self) -> str:
        return self._parser.times.note

    def records(self, records: Sequence[Record]) -> list[list[Parsed]]:
        return self._parser.parse(records)

    def document(self, content: BinaryIO, document: Document) -> Iterator[Parsed]:
        stream, settings = self._stream, self._settings
        origin = Origin(document.name, document.base, settings.json_ld_contexts)
        predicate, identity = time_predicate(stream.time_predicate), fingerprint(stream.iri, document.identity)
        rules = Rules(origin, identity, predicate, self._parser.times, settings.event_triples, document.time)
        syntax = formats.chosen(stream.format, document.content_type) or formats.of_file_name(document.name)
        return document_events(content, syntax, rules)

    def member(self, member: Member) -> list[Parsed]:
        lines = dict.fromkeys(f"{s} {p} {o} .\n" for s, p, o, _ in member.quads)
        text = "".join(lines)
        if member.time is None:
            cause = f"the member {member.name} has no time: name the predicate that gives it with --time-predicate"
        elif len(lines) > self._settings.event_triples:
            cause = f"the member {member.name} has more than the limit of {self._settings.event_triples:,} triples"
        else:
            return [MarkedEvent(member.name, member.time, PlainQuads(text, None, len(lines)), size=len(lines))]
        return [Rejected(cause, text.encode())]

    def lose(self, partition: int, cause: str) -> list[Parsed]:
        self._parser.lose(partition)
        return [Rejected(cause, b"")]

    def restart(self, from_empty: bool) -> list[Parsed]:
        return []

    def tables(self) -> dict[int, bytes]:
        return self._parser.tables()


class Changes:
    note = ""

    def __init__(self) -> None:
        self._clears = False

    def records(self, records: Sequence[Record]) -> list[list[Change | Rejected]]:
        return [self._record(record) for record in records]

    def document(self, content: BinaryIO, document: Document) -> Iterator[Change | Rejected]:
        for item in changes.read(content, Origin(document.name, document.base), document.identity):
            yield item
            if self._clears and isinstance(item, Begin):
                self._clears = False
                yield Clear()

    def member(self, member: Member) -> list[Change | Rejected]:
        if member.entity is None:
            return [Insert(member.quads), EndOfMessage()]
        return [Version(member.entity, member.version_time, [] if member.deletes else member.quads), EndOfMessage()]

    def lose(self, partition: int, cause: str) -> list[Change | Rejected]:
        return [Rejected(cause, b""), EndOfMessage()]

    def restart(self, from_empty: bool) -> list[Change | Rejected]:
        self._clears = from_empty
        return [Abort()] if from_empty else []

    def tables(self) -> dict[int, bytes]:
        return {}

    def _record(self, record: Record) -> list[Change | Rejected]:
        try:
            return list(changes.read(io.BytesIO(record.value), Origin("the record"), record.name, MAX_PIECE_BYTES))
        except UserError as error:
            return [Rejected(str(error), record.value), EndOfMessage()]
