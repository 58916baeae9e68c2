"""Files of any size into the service's streams, a batch of events at a time."""

import heapq
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from typing import Any

from sparqlwatch.cli.console import say
from sparqlwatch.connectors.rdf import RECORD_MEDIA_TYPE, EventFile
from sparqlwatch.connectors.streams.order import in_time_order
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.stream_events import Parsed, Rejected, StreamEvent
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.service.client import Client
from sparqlwatch.service.publishing import as_records

_BATCH_BYTES = 2**20
_SHOWN_REJECTIONS = 20


class _Batch:
    """Events of one stream that wait to be sent. Those of one request have different names, or they would merge."""

    def __init__(self, client: Client, stream: Stream, options: dict[str, Any]) -> None:
        self._client, self._stream, self._options = client, stream, options
        self._records: dict[str, bytes] = {}
        self._size = 0
        self.sent = 0

    def add(self, event: StreamEvent) -> None:
        [record] = as_records(event, self._stream.time_predicate)
        if event.name in self._records or self._size + len(record) > _BATCH_BYTES:
            self.send()
        self._records[event.name] = record
        self._size += len(record)

    def send(self) -> None:
        if self._records:
            body, stream = b"".join(self._records.values()), self._stream
            self._records, self._size = {}, 0
            options = {"time_predicate": stream.time_predicate, **self._options}
            self.sent += self._client.publish(stream.iri, body, RECORD_MEDIA_TYPE, **options)
            if sys.stderr.isatty():
                print(f"\r\x1b[K{self.sent:,} events\r", end="", file=sys.stderr, flush=True)


def upload(
    client: Client,
    sources: Sequence[Stream],
    settings: StreamSettings | None = None,
    rate: float | None = None,
    **options: Any,
) -> None:
    """The files of one stream go one after another, and streams go side by side in order of time.

    Malformed events are passed over, and are a `UserError` at the end. `options` are those of `POST /events`.
    """
    batches = {source.iri: _Batch(client, source, options) for source in sources}
    rejections, is_sorted = 0, any(source.sort for source in sources)

    def events(iri: str, files: list[EventFile]) -> Iterator[tuple[str, StreamEvent]]:
        nonlocal rejections
        for item in chain.from_iterable(_events(file, is_sorted) for file in files):
            if isinstance(item, Rejected):
                rejections += 1
                if rejections <= _SHOWN_REJECTIONS:
                    say(f"passed over: {item.reason}")
            else:
                yield iri, item

    with ExitStack() as stack:
        now, files = time.time_ns() // 1_000_000, {iri: list[EventFile]() for iri in batches}
        for source in sources:
            files[source.iri].append(stack.enter_context(closing(EventFile(source, settings or StreamSettings(), now))))
        start, triples = time.monotonic(), 0
        try:
            for iri, event in heapq.merge(*map(events, files, files.values()), key=lambda pair: pair[1].time):
                if rate and start + triples / rate > time.monotonic() + 0.02:
                    _send_all(batches)
                    time.sleep(max(0, start + triples / rate - time.monotonic()))
                batches[iri].add(event)
                triples += len(event.quads)
        except UserError:
            _finish(batches)
            raise
    _finish(batches)
    if rejections:
        raise UserError(f"{rejections:,} of the events could not be read, and were not published")


def _events(file: EventFile, is_sorted: bool) -> Iterator[Parsed]:
    items = in_time_order(file.events()) if is_sorted else file.events()
    yield from (item for item in items if not isinstance(item, int))
    if file.times.note:
        say(f"warning: {file.times.note}")


def _send_all(batches: dict[str, _Batch]) -> None:
    for batch in batches.values():
        batch.send()


def _finish(batches: dict[str, _Batch]) -> None:
    _send_all(batches)
    for iri, batch in batches.items():
        say(f"published {batch.sent:,} event{'s' * (batch.sent != 1)} to {iri}")
