"""One split of a Kafka topic as a stream. The topic may not exist yet, and may gain partitions.

Guarantee: each committed record once, in the order of its partition. An aborted one is never seen.
Resume point: an offset for each partition, and its Jelly tables.
A new reader starts at the topic's end, or at the stream's `since`.
If Kafka no longer has that place, reading goes on at the first record that is newer than the last one read.
Failure: a broker that stops answering is an `Outage`, and nothing is lost. It is a `UserError` if the start
cannot be fixed, or if the topic may not be read.
"""

from typing import Any, Generic

from msgspec.structs import replace

from sparqlwatch.connectors.rdf import Record
from sparqlwatch.connectors.streams.decoding import Decoder
from sparqlwatch.connectors.streams.fetcher import Chunk, Fetcher
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import parse_instant
from sparqlwatch.model.topics import CONTENT_TYPE, KAFKA, record_name
from sparqlwatch.operators.runtime.readers import Batch, Outage, Position, T

_LAST_TIME = parse_instant("9999-01-01")


class TopicReader(Generic[T]):
    def __init__(
        self, stream: Stream, split: int, position: Position | None, settings: Settings, decoder: Decoder[T]
    ) -> None:
        self._topic, self._decoder = stream.location.removeprefix(KAFKA), decoder
        self._fetcher = Fetcher(self._topic, stream, split, position, settings)

    def read(self, now: int) -> Batch[T] | Outage | None:
        if not isinstance(chunk := self._fetcher.take(), Chunk):
            return chunk
        records = [record for record in chunk.records if record.value is not None]
        parsed = self._decoder.records([self._record(record, now) for record in records])
        items = [(record.partition, item) for record, own in zip(records, parsed, strict=True) for item in own]
        if chunk.loss is not None:
            items += [(chunk.loss[0], item) for item in self._decoder.lose(*chunk.loss)]
        return Batch(
            position=replace(chunk.position, tables=self._decoder.tables()),
            note=self._decoder.note,
            items=items,
            drained=chunk.drained,
            checked_at=chunk.checked_at,
            lag=chunk.lag,
            ended=chunk.ended,
        )

    def close(self) -> None:
        self._fetcher.close()

    def _record(self, record: Any, now: int) -> Record:
        media_type = None
        for key, value in record.headers:
            if value and key.lower() == CONTENT_TYPE:
                media_type = value.decode("latin-1")
        time = record.timestamp if 0 <= record.timestamp <= _LAST_TIME else now
        name = record_name(self._topic, record.partition, record.offset)
        return Record(record.value, media_type, name, time, record.partition)
