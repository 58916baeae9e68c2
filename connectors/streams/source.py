"""What the sources with one partition have in common: they decode on their thread, and hand over whole batches."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, Generic

import msgspec

from sparqlwatch.connectors.rdf import Record
from sparqlwatch.connectors.streams.background import Background, StoppedError
from sparqlwatch.connectors.streams.decoding import Decoder
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.terms import iri
from sparqlwatch.operators.runtime.readers import Batch, Outage, Position, T

_BATCH_TRIPLES = 10_000
_ITEM_COST = 5
"""What an item costs besides its triples, in triples."""


class Source(Background[Batch[T]], Generic[T]):
    """A subclass keeps `place` at what it has passed to `add`. Each batch takes a copy of it."""

    place: Any = None

    def __init__(self, stream: Stream, position: Position | None, settings: Settings, decoder: Decoder[T]) -> None:
        super().__init__(stream.location, position is not None, settings.streams)
        self.stream, self.settings, self.decoder = stream, settings, decoder
        self.note = ""
        self.count = position.offsets[0] if position else 0
        """The records or documents that have been named."""
        self._position = position or Position({0: 0})
        self._items: list[tuple[int, T | Rejected]] = []
        self._room, self._next_check = _BATCH_TRIPLES, 0.0

    def read(self, now: int) -> Batch[T] | Outage | None:
        return self.take()

    def stored_place(self, kind: Any) -> Any:
        return msgspec.msgpack.decode(self._position.place, type=kind) if self._position.place else None

    def add(self, items: Iterable[T | Rejected]) -> None:
        for item in items:
            self._items.append((0, item))
            self._room -= _ITEM_COST + len(getattr(item, "quads", ()))

    def add_records(self, values: Iterable[tuple[bytes, str | None]]) -> None:
        """Each with its media type. They are named by their number."""
        stem, records = fingerprint(self.stream.location, self.stream.iri)[:16], []
        for value, media_type in values:
            self.count += 1
            records.append(Record(value, media_type, iri(f"urn:sparqlwatch:event:{stem}:{self.count}"), now_ms()))
        for items in self.decoder.records(records) if records else ():
            self.add(items)

    def add_document(self, items: Iterator[T | Rejected], skip: int = 0) -> Iterator[int]:
        """Gives the number of items so far, for the caller to note in `place`, before a batch may leave."""
        try:
            for number, item in enumerate(items, 1):
                if number > skip:
                    self.add([item])
                    yield number
                self.send_if_due()
        except UserError:
            self.send()
            raise

    def send_any(self) -> None:
        if self._items:
            self.send()

    def send_if_due(self) -> None:
        if self._room <= 0 or time.monotonic() >= self._next_check:
            self.send()

    def send(self, ended: bool = False) -> None:
        self._position = Position(
            {0: self.count}, tables=self.decoder.tables(), place=msgspec.msgpack.encode(self.place)
        )
        items, self._items, self._room = self._items, [], _BATCH_TRIPLES
        self._hand_over(Batch(position=self._position, items=items, note=self.decoder.note or self.note, ended=ended))

    def idle(self) -> None:
        """Nothing is to be read just now."""
        if self.stopping.is_set():
            raise StoppedError
        self.send_any()
        if time.monotonic() >= self._next_check:
            self._hand_over(Batch(position=self._position, drained=[0], checked_at=now_ms()))

    def rest(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.idle()
            self.stopping.wait(min(left, self.idle_seconds))

    @property
    def idle_seconds(self) -> float:
        return self.settings.streams.idle_ms / 1000

    def _hand_over(self, batch: Batch[T]) -> None:
        self.put(batch)
        self._next_check = time.monotonic() + self.idle_seconds


def now_ms() -> int:
    return time.time_ns() // 1_000_000
