"""Stream events from Kafka's records. A record with no named graph is one event."""

import io
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from sparqlwatch.connectors.rdf import formats
from sparqlwatch.connectors.rdf.events import group, has_graphs, origin_in_memory, read_bytes
from sparqlwatch.connectors.rdf.formats import Format
from sparqlwatch.connectors.rdf.graphs import sole_event
from sparqlwatch.connectors.rdf.marks import Times
from sparqlwatch.connectors.rdf.pieces import MAX_PIECE_BYTES, Flaw, Item, Run
from sparqlwatch.connectors.rdf.reader import read_items
from sparqlwatch.connectors.rdf.rules import Rules, time_predicate
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads, triple_lines
from sparqlwatch.model.stream_events import Parsed, Rejected
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.model.terms import Term

if TYPE_CHECKING:
    from sparqlwatch.connectors.rdf.jelly import JellyStream

_MAY_BE_PLAIN = (None, Format.N_QUADS)


class Record(NamedTuple):
    """`name` and `time` are for events that have none."""

    value: bytes
    content_type: str | None
    name: Term
    time: int
    partition: int = 0


class RecordParser:
    """Each partition may be one Jelly stream. `tables` are what an earlier parser gave as its own."""

    def __init__(self, stream: Stream, settings: StreamSettings, tables: dict[int, bytes]) -> None:
        self._stream, self._settings = stream, settings
        self._origin = origin_in_memory("the record", stream, settings)
        self._tables, self._jelly = dict(tables), dict[int, "JellyStream"]()
        self._moved: set[int] = set()
        self.times = Times(stream.time_unit, file=False)

    def parse(self, records: Sequence[Record]) -> list[list[Parsed]]:
        """The events of each. It never raises."""
        from sparqlwatch.connectors.rdf.plain_lines import runs_of_each  # Arrow is slow to import.

        try:
            predicate = time_predicate(self._stream.time_predicate)
            syntaxes = [formats.chosen(self._stream.format, record.content_type) for record in records]
        except UserError as error:
            return [[Rejected(str(error), record.value)] for record in records]
        candidates = {
            place: value
            for place, (value, *_) in enumerate(records)
            if syntaxes[place] in _MAY_BE_PLAIN and value[-3:] == b" .\n" and len(value) <= MAX_PIECE_BYTES
        }
        plain = dict(zip(candidates, runs_of_each(list(candidates.values())), strict=True))
        parsed: list[list[Parsed]] = []
        for place, record in enumerate(records):
            runs, limit = plain.get(place), self._settings.event_triples
            if runs and (event := sole_event(runs, predicate, self.times, limit)):
                parsed.append([event])
                continue
            rules = Rules(self._origin, record.name, predicate, self.times, limit, record.time)
            try:
                parsed.append(self._events(record, list(runs or self._items(record, syntaxes[place])), rules))
            except UserError as error:
                parsed.append([Rejected(str(error), record.value)])
        return parsed

    def tables(self) -> dict[int, bytes]:
        """By partition."""
        if self._moved:
            saved = self._tables | {partition: self._jelly[partition].saved() for partition in self._moved}
            self._tables, self._moved = {partition: each for partition, each in saved.items() if each}, set()
        return self._tables

    def lose(self, partition: int) -> None:
        """Records are missing, and with them perhaps entries of the tables."""
        self._jelly.pop(partition, None)
        self._moved.discard(partition)
        self._tables = {other: each for other, each in self._tables.items() if other != partition}

    def _items(self, record: Record, syntax: Format | None) -> Iterator[Item]:
        data, partition = read_bytes(record.value, self._origin, MAX_PIECE_BYTES), record.partition
        goes_on = (partition in self._jelly or partition in self._tables) and formats.is_binary(data)
        if syntax is not Format.JELLY and (syntax or not (goes_on or formats.is_jelly(data))):
            return read_items(io.BytesIO(data), syntax, self._origin)
        from sparqlwatch.connectors.rdf.jelly import JellyStream  # Its protocol buffers are slow to import.

        if partition not in self._jelly:
            self._jelly[partition] = JellyStream(self._tables.get(partition))
        self._moved.add(partition)
        return self._jelly[partition].read(io.BytesIO(data), self._origin)

    def _events(self, record: Record, items: list[Item], rules: Rules) -> list[Parsed]:
        runs = [item for item in items if isinstance(item, Run)]
        if len(runs) < len(items) and not any(run.graph for run in runs):
            flaw = next(item for item in items if isinstance(item, Flaw))
            raise rules.origin.error(flaw.line, flaw.cause)
        if any(map(has_graphs, runs)):
            return list(group((item._replace(message=0) if isinstance(item, Run) else item for item in items), rules))
        if lines := [line for run in runs for line in triple_lines(run.quads)]:
            return [_whole(record, PlainQuads(" .\n".join([*lines, ""]), None, len(lines)), len(set(lines)), rules)]
        if record.value.strip() and record.partition not in self._moved:
            raise rules.origin.error(None, "it has no triples")
        return []


def _whole(record: Record, quads: PlainQuads, size: int, rules: Rules) -> MarkedEvent:
    if len(quads) > rules.most_triples:
        raise rules.origin.error(None, f"an event has more than the limit of {rules.most_triples:,} triples")
    try:
        times = [rules.times.read(value) for _, _, value in quads.having(rules.predicate)]
    except ValueError as error:
        raise rules.origin.error(None, str(error)) from None
    return MarkedEvent(record.name, max(times, default=record.time), quads, size=size, timed=bool(times))
