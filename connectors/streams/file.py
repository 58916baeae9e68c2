"""A file as a finite stream.

Guarantee: each event once, in the order of the file or of time, with the same time on every run.
Resume point: the number of events read. A recovery reads past them again, so the file must not change.
Failure: a file that cannot be read any further is a `UserError`, after the events before that place.
"""

from collections.abc import Iterable, Iterator
from itertools import repeat

from pyoxigraph import Quad

from sparqlwatch.connectors.rdf import EventFile
from sparqlwatch.connectors.streams.order import in_time_order, with_resumptions
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.stream_events import Parsed, Rejected, StreamEvent
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.model.terms import iri
from sparqlwatch.model.times import LAST_EVENT_TIME
from sparqlwatch.operators.runtime.readers import Batch, Position

_BATCH_TRIPLES = 10_000
_EVENT_COST = 5
"""What an event costs besides its triples, in triples."""


class FileReader:
    def __init__(self, stream: Stream, position: Position | None, settings: StreamSettings) -> None:
        self._file = EventFile(stream, settings)
        self._paced = stream.rate is not None
        self._items = _items(self._file, stream)
        self._read = 0
        self._resume = position.offsets[0] if position else 0
        self._next: tuple[Parsed | int, int | None] | None = None
        self._origin: int | None = None
        """When, by the clock, a paced replay was at time 0."""
        self._failure: UserError | None = None

    def read(self, now: int) -> Batch[StreamEvent] | None:
        if self._failure is not None:
            raise self._failure
        items: list[tuple[int, Parsed]] = []
        room, ended, resumptions = _BATCH_TRIPLES, False, dict[int, int]()
        try:
            while room > 0:
                if (entry := self._next or next(self._items, None)) is None:
                    ended = True
                    break
                item, resumption = entry
                if isinstance(item, int):
                    room -= _EVENT_COST + item
                    continue
                if self._read >= self._resume:
                    if self._paced and isinstance(item, StreamEvent) and self._early(item, now):
                        self._next = entry
                        break
                    if resumption is not None:
                        resumptions[len(items)] = resumption
                    items.append((0, item))
                self._next = None
                self._read += 1
                room -= _EVENT_COST + (len(item.quads) if isinstance(item, StreamEvent) else 0)
        except UserError as error:
            self._failure = error
        if room == _BATCH_TRIPLES and not ended:
            return None
        return Batch(
            position=Position({0: max(self._read, self._resume)}),
            items=items,
            progress=(self._file.bytes_read, self._file.bytes_total),
            note=self._file.times.note,
            resumptions=resumptions,
            ended=ended,
        )

    def close(self) -> None:
        self._file.close()

    def _early(self, item: StreamEvent, now: int) -> bool:
        if self._origin is None:
            self._origin = now - item.time
        return self._origin + item.time > now


def _items(file: EventFile, stream: Stream) -> Iterator[tuple[Parsed | int, int | None]]:
    if stream.rate is not None:
        return zip(_replay(file.statements(), stream, stream.rate), repeat(None))
    return zip(in_time_order(file.events()), repeat(None)) if stream.sort else with_resumptions(file.events())


def _replay(statements: Iterable[Quad | Rejected], stream: Stream, rate: float) -> Iterator[Parsed]:
    """Triple N is at N / rate seconds after the epoch, and the triples of one millisecond are an event.

    These events cut through the structure of the dump, so its blank nodes keep the file as their scope.
    """
    scope = fingerprint(stream.iri)[:16]
    quads: list[Quad] = []
    time = number = 0

    def event() -> StreamEvent:
        return StreamEvent(iri(f"urn:sparqlwatch:replay:{number - len(quads)}"), time, quads, scope)

    for statement in statements:
        if isinstance(statement, Rejected):
            yield statement
            continue
        due = int(number * 1000 / rate)
        if due > LAST_EVENT_TIME:
            raise UserError(f"{stream.location}: at {rate} triples a second, the replay would pass the year 9000")
        if quads and (due != time or len(quads) == _BATCH_TRIPLES):
            yield event()
            quads = []
        quads.append(statement)
        time, number = due, number + 1
    if quads:
        yield event()
