"""Stream events from a file, a Kafka record or a request's body.

The same input always gives the same sequence, so a reader resumes by skipping what it has seen. Memory does not
grow with the input. A bad event is yielded as a rejection, and reading goes on wherever the syntax allows.
"""

import io
import os
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from pyoxigraph import NamedNode, Quad

from sparqlwatch.connectors import text
from sparqlwatch.connectors.rdf import formats
from sparqlwatch.connectors.rdf.dumps import Dump
from sparqlwatch.connectors.rdf.formats import Format
from sparqlwatch.connectors.rdf.graphs import FAR, Graphs, sole_event
from sparqlwatch.connectors.rdf.pieces import MAX_PIECE_BYTES, Flaw, Item, Origin, Run
from sparqlwatch.connectors.rdf.reader import flawless, read_items
from sparqlwatch.connectors.rdf.rules import Rules, UntimedError, time_predicate
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.marked_events import SIZE
from sparqlwatch.model.plain_quads import triple_lines
from sparqlwatch.model.stream_events import Parsed, Rejected
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.model.terms import Term

_MAY_BE_PLAIN = (None, Format.N_QUADS)


class EventFile:
    """The file at `stream.location`. `time` is for events that have none; without it they are rejected.

    It raises `UserError` if it cannot be read any further, after giving the events that came before that place.
    """

    def __init__(self, stream: Stream, settings: StreamSettings, time: int | None = None) -> None:
        path = stream.location
        origin = Origin(path, Path(path).absolute().as_uri(), settings.json_ld_contexts)
        identity = fingerprint(stream.iri, path, time)
        self._rules = Rules(origin, identity, time_predicate(stream.time_predicate), settings.event_triples, time)
        self._syntax = formats.named_format(stream.format) if stream.format else formats.of_file_name(path)
        self._file = text.open_file(path)
        self.bytes_total = os.fstat(self._file.fileno()).st_size
        self.bytes_read = 0

    def events(self) -> Iterator[Parsed]:
        return _events(self._items(), self._rules)

    def quads(self) -> Iterator[Quad]:
        """Every statement, with its graph. The first flaw is a `UserError`."""
        return chain.from_iterable(run.quads for run in flawless(self._items(), self._rules.origin))

    def statements(self) -> Iterator[Quad | Rejected]:
        """`quads`, but a flaw is a rejection."""
        for item in self._items():
            if isinstance(item, Flaw):
                yield Rejected(self._rules.origin.describe(item.line, item.cause), item.text)
            else:
                yield from item.quads

    def close(self) -> None:
        self._file.close()

    def _items(self) -> Iterator[Item]:
        try:
            yield from read_items(text.watched(self._file, self._advance), self._syntax, self._rules.origin)
        except OSError as error:
            raise self._rules.origin.error(None, error.strerror or str(error)) from None

    def _advance(self, count: int) -> None:
        self.bytes_read += count


class Record(NamedTuple):
    """One of Kafka's. `name` and `time` are for events that have none."""

    value: bytes
    content_type: str | None
    name: Term
    time: int


def parse_records(records: Sequence[Record], stream: Stream, settings: StreamSettings) -> list[list[Parsed]]:
    """The events of each. It never raises."""
    from sparqlwatch.connectors.rdf.plain_lines import runs_of_each  # Arrow is slow to import.

    try:
        predicate = time_predicate(stream.time_predicate)
        syntaxes = [_syntax(stream.format, record.content_type) for record in records]
    except UserError as error:
        return [[Rejected(str(error), record.value)] for record in records]
    candidates = {
        place: record.value
        for place, record in enumerate(records)
        if syntaxes[place] in _MAY_BE_PLAIN and record.value[-3:] == b" .\n" and len(record.value) <= MAX_PIECE_BYTES
    }
    plain = dict(zip(candidates, runs_of_each(list(candidates.values())), strict=True))
    parsed: list[list[Parsed]] = []
    for place, record in enumerate(records):
        if (runs := plain.get(place)) and (event := sole_event(runs, predicate, settings.event_triples)):
            parsed.append([event])
        else:
            parsed.append(_parse_record(record, runs, syntaxes[place], stream, settings))
    return parsed


def _parse_record(
    record: Record, runs: list[Run] | None, syntax: Format | None, stream: Stream, settings: StreamSettings
) -> list[Parsed]:
    origin = Origin("the record", stream.iri if _is_absolute(stream.iri) else None, settings.json_ld_contexts)
    predicate = time_predicate(stream.time_predicate)
    rules = Rules(origin, record.name, predicate, settings.event_triples, record.time, record.name)
    try:
        items = list(runs or _read(record.value, syntax, origin, MAX_PIECE_BYTES))
        flaws = [item for item in items if isinstance(item, Flaw)]
        if flaws and not any(isinstance(item, Run) and item.graph for item in items):
            raise origin.error(flaws[0].line, flaws[0].cause)
        if not items and record.value.strip():
            raise origin.error(None, "it has no triples")
        return list(_events(iter(items), rules))
    except UserError as error:
        return [Rejected(str(error), record.value)]


def parse_body(
    body: bytes,
    stream: Stream,
    settings: StreamSettings,
    *,
    content_type: str | None,
    time: int,
    name: str = "the body",
) -> Iterator[Parsed]:
    """The events of a document that is in memory, read as a file is. `name` is for messages. Raises `UserError`."""
    origin = Origin(name, stream.iri if _is_absolute(stream.iri) else None, settings.json_ld_contexts)
    rules = Rules(origin, fingerprint(body, time), time_predicate(stream.time_predicate), settings.event_triples, time)
    return _events(_read(body, _syntax(stream.format, content_type), origin, text.MAX_BYTES), rules)


@lru_cache(256)
def _is_absolute(iri: str) -> bool:
    try:
        return bool(NamedNode(iri))
    except ValueError:
        return False


@lru_cache(256)
def _syntax(option: str | None, content_type: str | None) -> Format | None:
    return formats.of_media_type(content_type) or (formats.named_format(option) if option else None)


def _read(data: bytes, syntax: Format | None, origin: Origin, limit: int) -> Iterator[Item]:
    data = text.read_limited(text.decompressed(io.BytesIO(data), origin.name), origin.name, limit)
    return read_items(io.BytesIO(data), syntax, origin)


def _events(items: Iterator[Item], rules: Rules) -> Iterator[Parsed]:
    head: list[Item] = []
    failure = None
    try:
        named = _has_graphs(items, head)
    except UserError as error:
        named, failure = False, error
    grouper = Graphs(rules) if named else Dump(rules)
    try:
        for item in chain(head, items):
            if isinstance(grouper, Dump) and isinstance(item, Run) and item.graph:
                yield from grouper.finish()
                grouper = Graphs(rules)
            yield from grouper.add(item)
    except UntimedError:
        raise
    except UserError as error:
        failure = error
    yield from grouper.finish(str(failure) if failure else None)
    if failure:
        raise failure


def _has_graphs(items: Iterator[Item], head: list[Item]) -> bool:
    """Read into `head` until the input shows whether its events are named graphs."""
    count = 0
    for item in items:
        head.append(item)
        if isinstance(item, Run) and (item.graph or any(f" <{SIZE}> " in line for line in triple_lines(item.quads))):
            return True
        count += len(item.quads) if isinstance(item, Run) else 1 + len(item.text) // 256
        if count > FAR:
            break
    return False
