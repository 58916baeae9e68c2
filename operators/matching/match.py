"""The match stage, keyed by stream: it reads the stream and matches each triple once, for all its queries.

Invariant: the stored position is exactly where the events that were passed on end, so a recovery neither
repeats nor misses one. A query is acknowledged only once that position exists.

The job's graph is fixed and users name topics at any time, so this stage does its own reading, one bounded
batch each time its timer fires. Checkpoints pass between batches, and back-pressure delays the next one.
"""

import msgspec
from msgspec import Struct

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import State
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.stream_events import Rejected, StreamEvent
from sparqlwatch.model.stream_settings import StreamProgress
from sparqlwatch.model.topics import topic_of
from sparqlwatch.operators.matching.incoming import Incoming
from sparqlwatch.operators.matching.listener import QUERIES, Listener, Listening
from sparqlwatch.operators.matching.messages import Listen, ToMatch, Unlisten
from sparqlwatch.operators.matching.migration import migrate
from sparqlwatch.operators.matching.readers import Batch, OpenReader, Outage, Position, Reader
from sparqlwatch.operators.patterns.index import PatternIndex
from sparqlwatch.operators.runtime.dead_letters import reject
from sparqlwatch.operators.runtime.stage import Context, Logic
from sparqlwatch.operators.subscriptions import Subscriptions
from sparqlwatch.operators.windows.messages import Health, Layout

_STREAM, _WAITING = "stream", "waiting"
_SHORTEST_PAUSE_MS, _LONGEST_PAUSE_MS = 2, 25
_PROGRESS_MS = 250


class _StreamState(Struct):
    stream: Stream
    expected: int
    """How many more queries must listen before reading starts."""
    position: Position | None = None
    state: State = "live"
    message: str = ""
    ended: bool = False
    events: int = 0
    triples: int = 0


class Match(Logic):
    def __init__(self, context: Context, open_reader: OpenReader) -> None:
        super().__init__(context)
        self._open_reader = open_reader
        self._reader: Reader | None = None
        self._stream_state: _StreamState | None = context.store.get(_STREAM, "", _StreamState)
        self._subscriptions = Subscriptions(context)
        self._waiting = set(context.store.names(_WAITING))
        """Subscriptions that came before the stream had a position."""
        self._index = PatternIndex()
        self._listeners: dict[tuple[str, int], Listener] = {}
        """By family, and the stream's index in its plans."""
        self._pause, self._next_progress = 0, 0
        migrate(context.store)
        self._windowed: dict[str, Listening] = dict(context.store.items(QUERIES, Listening))
        for name, listening in self._windowed.items():
            self._listener(listening.layout, listening.stream).add(name, listening)

    def on_message(self, message: ToMatch) -> None:
        if isinstance(message, Listen):
            self._listen(message)
        else:
            self._unlisten(message)
        self._release_if_unused()

    def on_timer(self) -> None:
        stream_state = self._stream_state
        if stream_state is not None and not (
            stream_state.expected or stream_state.ended or stream_state.state == "error"
        ):
            self._read(stream_state)
        self._subscriptions.on_timer()
        self._release_if_unused()

    def close(self) -> None:
        self._subscriptions.close()
        self._close_reader()

    def _close_reader(self) -> None:
        if self._reader is not None:
            self._reader.close()
            self._reader = None

    def _listen(self, message: Listen) -> None:
        registration, store = message.registration, self.context.store
        stream = registration.plan.streams[message.stream]
        is_file = topic_of(stream.location) is None
        if self._stream_state is None:
            self._stream_state = _StreamState(stream, stream.readers if is_file else 1)
        stream_state = self._stream_state
        if stream_state.state == "error" and not is_file:
            # The queries that failed have been told. This one gets a new attempt, from the topic's end.
            stream_state.state, stream_state.position, stream_state.expected = "live", None, 1
        if stream_state.expected:
            stream_state.expected -= 1
            self._save()
            self.context.set_timer(self.context.now())
        name = _name(registration.query, registration.epoch, message.stream)
        started = stream_state.position is not None or stream_state.state == "error"
        if not registration.plan.is_subscription:
            listener = self._listener(Layout.of(registration), message.stream)
            listening = self._windowed[name] = listener.begin(name, registration)
            if stream_state.position is not None:
                listener.report(stream_state.ended, only=listening.clock)
            if stream_state.state != "live":
                listener.send(Health(stream.iri, stream_state.state, stream_state.message))
        elif started:
            self._subscriptions.add(registration)
            if stream_state.state == "error":
                self._subscriptions.on_health("error", stream.iri, stream_state.message)
            elif stream_state.ended:
                self._subscriptions.on_end()
        else:
            store.put(_WAITING, name, registration)
            self._waiting.add(name)

    def _listener(self, layout: Layout, stream: int) -> Listener:
        if (layout.family, stream) not in self._listeners:
            self._listeners[layout.family, stream] = Listener(self.context, self._index, layout, stream)
        return self._listeners[layout.family, stream]

    def _unlisten(self, message: Unlisten) -> None:
        name = _name(message.query, message.epoch, message.stream)
        if listening := self._windowed.pop(name, None):
            key = listening.layout.family, message.stream
            self._listeners[key].leave(name, listening, message.epoch)
            if not self._listeners[key]:
                del self._listeners[key]
            return
        if name in self._waiting:
            self._subscribe(name)
        self._subscriptions.remove(message.query, message.epoch)

    def _subscribe(self, name: str) -> None:
        registration: Registration | None = self.context.store.get(_WAITING, name, Registration)
        assert registration is not None
        self.context.store.delete(_WAITING, name)
        self._waiting.remove(name)
        self._subscriptions.add(registration)

    def _release_if_unused(self) -> None:
        stream_state = self._stream_state
        if stream_state is None or self._listeners or self._waiting or len(self._subscriptions):
            return
        self._close_reader()
        self._stream_state = None
        self.context.store.clear(_STREAM)
        if topic_of(stream_state.stream.location) is None:
            self.context.write(Channel.STATUS, f"stream/{stream_state.stream.iri}", None)

    def _read(self, stream_state: _StreamState) -> None:
        try:
            if self._reader is None:
                self._reader = self._open_reader(stream_state.stream, stream_state.position, self.context.settings)
            batch = self._reader.read(self.context.now())
        except UserError as error:
            self._close_reader()
            self._set_state(stream_state, "error", str(error))
            return
        if isinstance(batch, Batch):
            self._take(stream_state, batch)
        elif isinstance(batch, Outage) and stream_state.state == "live":
            self._set_state(stream_state, "stale", batch.message)
        if stream_state.ended:
            self._close_reader()
            return
        if batch is None or isinstance(batch, Outage):
            self._pause = min(_LONGEST_PAUSE_MS, self._pause + _SHORTEST_PAUSE_MS)
        else:
            self._pause = 0
        self.context.set_timer(self.context.now() + self._pause)

    def _set_state(self, stream_state: _StreamState, state: State, message: str) -> None:
        stream_state.state, stream_state.message = state, message
        self._save()
        for name in sorted(self._waiting):
            self._subscribe(name)
        self._subscriptions.on_health(state, stream_state.stream.iri, message)
        for listener in self._listeners.values():
            listener.send(Health(stream_state.stream.iri, state, message))

    def _take(self, stream_state: _StreamState, batch: Batch) -> None:
        if stream_state.position is None:
            for name in sorted(self._waiting):
                self._subscribe(name)
            for listener in self._listeners.values():
                listener.report(ended=False)
        if stream_state.state == "stale":
            self._set_state(stream_state, "live", "the stream is being read again")
        events = self._events(stream_state, batch)
        if self._listeners:
            self._window(stream_state, events, batch)
        if events and len(self._subscriptions):
            self._subscriptions.on_events([event for _, event in events])
        if batch.ended:
            self._subscriptions.on_end()
        if batch.position != stream_state.position or batch.ended:
            stream_state.position, stream_state.ended = batch.position, batch.ended
            self._save()
        if batch.drained is not None:
            self.context.gauge("stream_lag_records", batch.lag)
        if batch.progress and (batch.ended or self.context.now() >= self._next_progress):
            self._report_progress(stream_state, *batch.progress)

    def _events(self, stream_state: _StreamState, batch: Batch) -> list[tuple[int, StreamEvent]]:
        """Set aside what could not be parsed, and skip what lies outside the time that was asked for."""
        since, until = stream_state.stream.since, stream_state.stream.until
        events = []
        for partition, item in batch.items:
            if isinstance(item, Rejected):
                reject(self.context, stream_state.stream.iri, item.reason, item.record)
            elif (since is None or item.time >= since) and (until is None or item.time <= until):
                events.append((partition, item))
        if events:
            triples = sum([len(event.quads) for _, event in events])
            stream_state.events += len(events)
            stream_state.triples += triples
            self.context.count("stream_events", len(events))
            self.context.count("stream_triples", triples)
        return events

    def _window(self, stream_state: _StreamState, events: list[tuple[int, StreamEvent]], batch: Batch) -> None:
        incoming = Incoming(events, self._index)
        for listener in self._listeners.values():
            listener.take(incoming, batch)
        for place, refusal in sorted(incoming.refusals.items()):
            reject(self.context, stream_state.stream.iri, refusal, incoming.events[place].text())
        if incoming.late:
            self.context.count("late_events", len(incoming.late))

    def _report_progress(self, stream_state: _StreamState, bytes_read: int, bytes_total: int) -> None:
        self._next_progress = self.context.now() + _PROGRESS_MS
        progress = StreamProgress(
            stream=stream_state.stream.iri,
            bytes_read=bytes_read,
            bytes_total=bytes_total,
            events=stream_state.events,
            triples=stream_state.triples,
            ended=stream_state.ended,
        )
        self.context.write(Channel.STATUS, f"stream/{progress.stream}", msgspec.json.encode(progress))

    def _save(self) -> None:
        self.context.store.put(_STREAM, "", self._stream_state)


def _name(query: str, epoch: str, stream: int) -> str:
    return f"{epoch}/{stream}/{query}"
