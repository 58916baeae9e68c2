"""Match, by split of a stream: reads it, and matches each triple once for all its queries.

Invariant: the stored position is exactly where the events that were passed on end, so a recovery neither
repeats nor misses one.

The job's graph is fixed and users name topics at any time, so this stage does its own reading, one bounded
batch each time its timer fires. Checkpoints pass between batches, and back-pressure delays the next one.
"""

import msgspec

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import State
from sparqlwatch.model.locations import Source, source_of
from sparqlwatch.model.plain_quads import plain
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.stream_events import Rejected, StreamEvent
from sparqlwatch.model.stream_settings import StreamProgress
from sparqlwatch.operators.admission.listener import listening_name
from sparqlwatch.operators.admission.messages import Listen, Mark, Read, Subscribed, Unlisten, pack_events
from sparqlwatch.operators.matching.families import Families
from sparqlwatch.operators.matching.messages import ToSplit
from sparqlwatch.operators.matching.migration import migrate
from sparqlwatch.operators.matching.split import SPLIT, Split
from sparqlwatch.operators.runtime.dead_letters import reject
from sparqlwatch.operators.runtime.readers import Batch, OpenReader, Outage, Reader, next_pause
from sparqlwatch.operators.runtime.stage import Context, Logic
from sparqlwatch.operators.subscriptions import SplitSubscriptions, only_parts
from sparqlwatch.operators.windows.messages import Layout

_PROGRESS_MS = 250


class Match(Logic):
    def __init__(self, context: Context, open_reader: OpenReader[StreamEvent]) -> None:
        super().__init__(context)
        migrate(context)
        self._open_reader = open_reader
        self._reader: Reader[StreamEvent] | None = None
        self._split: Split | None = context.store.get(SPLIT, "", Split)
        self._families, self._subscriptions = Families(context), SplitSubscriptions(context)
        self._pause, self._next_progress = 0, 0

    def on_message(self, message: ToSplit) -> None:
        split: Split | None
        item: Listen | Subscribed | Unlisten
        if isinstance(message.message, Listen):
            split, item = self._open(message.message, message.split), self._listen(message.message)
        elif (split := self._split) is None:
            return
        else:
            item = message.message
            if not self._families.remove(listening_name(item.query, item.epoch, item.stream)):
                self._subscriptions.remove(item.epoch)
        split.pass_on(self.context, Mark() if split.number else item)
        self.context.store.put(SPLIT, "", split)
        self._release_if_unused(split)

    def on_timer(self) -> None:
        if (split := self._split) and not (split.expected or split.ended or split.state == "error"):
            self._read(split)

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()
            self._reader = None

    def _open(self, message: Listen, number: int) -> Split:
        stream = message.registration.plan.streams[message.stream]
        split = self._split = self._split or Split(stream, stream.readers, number)
        if split.state == "error" and source_of(stream.location).is_remote:
            # The queries that failed have been told. This one gets a new attempt, as a first one would.
            split.state, split.message, split.position, split.expected = "live", "", None, 1
        if split.expected:
            split.expected -= 1
            self.context.set_timer(self.context.now())
        return split

    def _listen(self, message: Listen) -> Listen | Subscribed:
        registration = message.registration
        if registration.plan.is_subscription:
            return Subscribed(self._subscriptions.add(registration))
        name = listening_name(registration.query, registration.epoch, message.stream)
        self._families.add(name, Layout.of(registration), message.stream)
        return message

    def _release_if_unused(self, split: Split) -> None:
        """A file is then read again for the next query."""
        if split.ended:
            self._subscriptions.remove_closing()
        if not (self._families or self._subscriptions):
            self.close()
            self._split = None
            self.context.store.clear(SPLIT)
            if source_of(split.stream.location) is Source.FILE:
                self.context.write(Channel.STATUS, f"stream/{split.stream.iri}", None)

    def _read(self, split: Split) -> None:
        try:
            if self._reader is None:
                self._reader = self._open_reader(split.stream, split.number, split.position, self.context.settings)
            batch = self._reader.read(self.context.now())
        except UserError as error:
            self.close()
            self._set_state(split, "error", str(error))
            return
        if isinstance(batch, Batch):
            self._take(split, batch)
        elif isinstance(batch, Outage) and split.state == "live":
            self._set_state(split, "stale", batch.message)
        if split.ended:
            self.close()
            self._release_if_unused(split)
            return
        self._pause = next_pause(self._pause, isinstance(batch, Batch))
        self.context.set_timer(self.context.now() + self._pause)

    def _set_state(self, split: Split, state: State, message: str) -> None:
        split.state, split.message = state, message
        self.context.store.put(SPLIT, "", split)
        split.pass_on(self.context, None)

    def _take(self, split: Split, batch: Batch[StreamEvent]) -> None:
        before, position, events = split.summary(), split.position, self._events(split, batch)
        split.state, split.message, split.position = "live", "", batch.position
        if events or (batch.drained is not None and self._families) or split.summary() != before:
            split.pass_on(self.context, self._matched(split, events, batch))
        if batch.ended:
            split.ended = True
            split.pass_on(self.context, Read(self.context.now()))
        if split.position != position or split.summary() != before:
            self.context.store.put(SPLIT, "", split)
        if batch.drained is not None:
            self.context.gauge("stream_lag_records", batch.lag)
        if batch.progress and (batch.ended or self.context.now() >= self._next_progress):
            self._report_progress(split, *batch.progress, batch.note)

    def _events(self, split: Split, batch: Batch[StreamEvent]) -> list[tuple[int, StreamEvent]]:
        """Set aside what could not be parsed, and skip what lies outside the time that was asked for."""
        since, until = split.stream.since, split.stream.until
        events = []
        for partition, item in batch.items:
            if isinstance(item, Rejected):
                reject(self.context, split.stream.iri, item.reason, item.record)
            elif (since is None or item.time >= since) and (until is None or item.time <= until):
                item.quads = plain(item.quads)
                events.append((partition, item))
        if events:
            triples = sum([len(event.quads) for _, event in events])
            split.events += len(events)
            split.triples += triples
            self.context.count("stream_events", len(events))
            self.context.count("stream_triples", triples)
        return events

    def _matched(self, split: Split, items: list[tuple[int, StreamEvent]], batch: Batch[StreamEvent]) -> Read:
        read, events = Read(batch.checked_at or self.context.now(), drained=batch.drained), [e for _, e in items]
        read.note = "" if batch.progress else batch.note
        if self._subscriptions:
            read.evaluated = self._subscriptions.evaluate(events)
        if not self._families:
            events = only_parts(events, read.evaluated)
        elif events:
            read.times, read.partitions = [event.time for event in events], [partition for partition, _ in items]
            if batch.resumptions:
                ahead = {id(batch.items[place][1]): time for place, time in batch.resumptions.items()}
                read.resumptions = {n: ahead[id(event)] for n, event in enumerate(events) if id(event) in ahead}
            read.sizes = [len(event.quads) for event in events]
            read.matches = list(self._families.match(events, split.stream.iri))
        read.texts = pack_events(events)
        return read

    def _report_progress(self, split: Split, bytes_read: int, bytes_total: int, note: str) -> None:
        self._next_progress = self.context.now() + _PROGRESS_MS
        progress = StreamProgress(
            stream=split.stream.iri,
            bytes_read=bytes_read,
            bytes_total=bytes_total,
            events=split.events,
            triples=split.triples,
            ended=split.ended,
            note=note,
        )
        self.context.write(Channel.STATUS, f"stream/{progress.stream}", msgspec.json.encode(progress))
