"""Stream events from a file or a request's body.

The same input always gives the same sequence, so a reader resumes by skipping what it has seen. Memory does not
grow with the input. A bad event is yielded as a rejection, and reading goes on wherever the syntax allows.
"""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from pyoxigraph import NamedNode, Quad

from sparqlwatch.connectors import text
from sparqlwatch.connectors.rdf import formats, parts
from sparqlwatch.connectors.rdf.dumps import Dump
from sparqlwatch.connectors.rdf.graphs import Graphs
from sparqlwatch.connectors.rdf.marks import Times
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Origin, Run
from sparqlwatch.connectors.rdf.reader import flawless, read_items
from sparqlwatch.connectors.rdf.rules import FAR, Rules, UntimedError, time_predicate
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.marked_events import SIZE
from sparqlwatch.model.plain_quads import triple_lines
from sparqlwatch.model.stream_events import Parsed, Rejected
from sparqlwatch.model.stream_settings import StreamSettings

_MOST_FLAWS_FIRST = 1000
"""Input with so many flaws before its first triple is in another format."""


class EventFile:
    """The file at `stream.location`. `time` is for events that have none; without it they are rejected.

    It raises `UserError` if it cannot be read any further, after giving the events that came before that place.
    """

    def __init__(self, stream: Stream, settings: StreamSettings, time: int | None = None) -> None:
        path = stream.location
        origin = Origin(path, Path(path).absolute().as_uri(), settings.json_ld_contexts)
        identity = fingerprint(stream.iri, path, time)
        self._rules = _rules(origin, identity, stream, settings, time)
        self.times = self._rules.times
        self._syntax = formats.named_format(stream.format) if stream.format else formats.of_file_name(path)
        self._file = text.open_file(path)
        self.bytes_total = os.fstat(self._file.fileno()).st_size
        self.bytes_read = 0
        self._reading = ExitStack()

    def events(self) -> Iterator[Parsed]:
        return group(_with_triples(self._items(by_statement=True), self._rules.origin), self._rules)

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
        self._reading.close()
        self._file.close()

    def _items(self, by_statement: bool = False) -> Iterator[Item]:
        origin = self._rules.origin._replace(by_statement=by_statement, is_large=self.bytes_total >= parts.LARGE_BYTES)
        try:
            items = read_items(text.watched(self._file, self._advance), self._syntax, origin)
            yield from self._reading.enter_context(closing(items))
        except OSError as error:
            raise origin.error(None, error.strerror or str(error)) from None

    def _advance(self, count: int) -> None:
        self.bytes_read += count


def parse_body(
    body: bytes,
    stream: Stream,
    settings: StreamSettings,
    *,
    content_type: str | None,
    time: int,
    name: str = "the body",
    times: Times | None = None,
) -> Iterator[Parsed]:
    """The events of a document that is in memory, read as a file is. `name` is for messages. Raises `UserError`."""
    origin = origin_in_memory(name, stream, settings)._replace(by_statement=True)
    data, syntax = read_bytes(body, origin, text.MAX_BYTES), formats.chosen(stream.format, content_type)
    rules = _rules(origin, fingerprint(body, time), stream, settings, time)
    return group(read_items(io.BytesIO(data), syntax, origin), rules._replace(times=times or rules.times))


def document_events(content: BinaryIO, syntax: formats.Format | None, rules: Rules) -> Iterator[Parsed]:
    items = read_items(content, syntax, rules.origin._replace(by_statement=True))
    return group(_with_triples(items, rules.origin), rules)


def origin_in_memory(name: str, stream: Stream, settings: StreamSettings) -> Origin:
    return Origin(name, stream.iri if _is_absolute(stream.iri) else None, settings.json_ld_contexts)


def read_bytes(data: bytes, origin: Origin, limit: int) -> bytes:
    return text.read_limited(text.decompressed(io.BytesIO(data), origin.name), origin.name, limit)


def _rules(origin: Origin, identity: str, stream: Stream, settings: StreamSettings, time: int | None) -> Rules:
    times = Times(stream.time_unit, file=True)
    return Rules(origin, identity, time_predicate(stream.time_predicate), times, settings.event_triples, time)


@lru_cache(256)
def _is_absolute(iri: str) -> bool:
    try:
        return bool(NamedNode(iri))
    except ValueError:
        return False


def _with_triples(items: Iterator[Item], origin: Origin) -> Iterator[Item]:
    """Input of which nothing can be read is an error, and not a stream whose every event is bad."""
    flaws: list[Flaw] = []
    first: list[Item] = []
    for item in items:
        if isinstance(item, Run) or item.graph:
            first.append(item)
            break
        flaws.append(item)
        if len(flaws) == _MOST_FLAWS_FIRST:
            break
    if flaws and not first:
        raise origin.error(flaws[0].line, flaws[0].cause)
    yield from chain(flaws, first, items)


def group(items: Iterator[Item], rules: Rules) -> Iterator[Parsed]:
    head: list[Item] = []
    failure = None
    try:
        named = _look_for_graphs(items, head)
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


def has_graphs(run: Run) -> bool:
    return bool(run.graph) or any(f" <{SIZE}> " in line for line in triple_lines(run.quads))


def _look_for_graphs(items: Iterator[Item], head: list[Item]) -> bool:
    """Read into `head` until the input shows whether its events are named graphs."""
    count = 0
    for item in items:
        head.append(item)
        if isinstance(item, Run) and has_graphs(item):
            return True
        count += len(item.quads) if isinstance(item, Run) else 1 + len(item.text) // 256
        if count > FAR:
            break
    return False
