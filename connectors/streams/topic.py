"""One split of a Kafka topic as a stream. The topic may not exist yet, and may gain partitions.

Guarantee: each committed record once, in the order of its partition. An aborted one is never seen.
Resume point: an offset for each partition, and its Jelly tables.
A new reader starts at the topic's end, or at the stream's `since`.
If Kafka no longer has that place, reading goes on at the first record that is newer than the last one read.
Failure: a broker that stops answering is an `Outage`, and nothing is lost. It is a `UserError` if the start
cannot be fixed, or if the topic may not be read.
"""

import time
from typing import Any

from msgspec.structs import replace

from sparqlwatch.connectors.rdf import Record, RecordParser
from sparqlwatch.connectors.streams.fetcher import Fetcher
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.times import parse_instant
from sparqlwatch.model.topics import CONTENT_TYPE, record_name
from sparqlwatch.operators.matching.readers import Batch, Outage, Position

_LAST_TIME = parse_instant("9999-01-01")
_START_OUTAGES = 3
"""The start is given up after this many times `outage_ms`."""


class TopicReader:
    def __init__(self, topic: str, stream: Stream, split: int, position: Position | None, settings: Settings) -> None:
        self._topic, self._settings = topic, settings.streams
        self._parser = RecordParser(stream, settings.streams, position.tables if position else {})
        self._fetcher = Fetcher(topic, stream, split, position, settings)
        self._fetcher.start()

    def read(self, now: int) -> Batch | Outage | None:
        fetcher = self._fetcher
        alive = fetcher.is_alive()
        if fetcher.chunks.empty():
            silence = (time.monotonic() - fetcher.last_contact) * 1000 - self._settings.idle_ms
            if alive and silence < self._settings.outage_ms * (1 if fetcher.started else _START_OUTAGES):
                return None
            message = f"cannot read the topic {self._topic}: {fetcher.cause}"
            if alive and fetcher.started:
                return Outage(message)
            raise UserError(message)
        chunk = fetcher.chunks.get()
        records = [record for record in chunk.records if record.value is not None]
        parsed = self._parser.parse([self._record(record, now) for record in records])
        items = [(record.partition, item) for record, own in zip(records, parsed, strict=True) for item in own]
        if chunk.loss is not None:
            self._parser.lose(chunk.loss[0])
            items.append((0, Rejected(chunk.loss[1], b"")))
        return Batch(
            position=replace(chunk.position, tables=self._parser.tables()),
            note=self._parser.times.note,
            items=items,
            drained=chunk.drained,
            checked_at=chunk.checked_at,
            lag=chunk.lag,
            ended=chunk.ended,
        )

    def close(self) -> None:
        self._fetcher.stopping.set()

    def _record(self, record: Any, now: int) -> Record:
        media_type = None
        for key, value in record.headers:
            if value and key.lower() == CONTENT_TYPE:
                media_type = value.decode("latin-1")
        time = record.timestamp if 0 <= record.timestamp <= _LAST_TIME else now
        name = record_name(self._topic, record.partition, record.offset)
        return Record(record.value, media_type, name, time, record.partition)
