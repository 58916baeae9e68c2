"""Publish, by query id: names the variables, numbers the events and writes them.

Invariant: `seq` counts from 1 with no gap, and a registration's events, up to its `closed`, all come before
those of the next one with the same id, whichever way they travelled here.

Every failure passes here, so this stage has a failed query suspended. The other stages then close it as if it had
been removed, and that `closed` is held back until it is.
"""

import msgspec
from msgspec import Raw, Struct

from sparqlwatch.model import commands
from sparqlwatch.model.events import OWN_SOURCE, State
from sparqlwatch.model.reports import Channel, QueryReport, Reply
from sparqlwatch.model.secrets import mask
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.messages import Body, Emit, Open, Removed, Repeat, ToPublish
from sparqlwatch.operators.results.output_stream import stream_record
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.stage import Context, Logic

_LOST = "Kafka and the job disagreed, so earlier events of this query may be lost or repeated"


class _SourceStates(Struct):
    """Stored from a query's first report on."""

    stale: dict[str, str | None] = {}
    error: tuple[str | None, str | None] | None = None

    def summary(self) -> tuple[State, str | None, str | None]:
        if self.error:
            return "error", *self.error
        return ("stale", *min(self.stale.items())) if self.stale else ("live", None, None)


class Publish(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._open: list[Open] = context.store.get("query", "open", list[Open]) or []
        self._seq: int = context.store.get("query", "seq", int) or 0
        self._muted = bool(context.store.get("query", "muted", bool))

    def on_message(self, message: ToPublish) -> None:
        match message:
            case Open():
                self._open.append(message)
                self.context.store.put("query", "open", self._open)
            case Removed(epoch):
                self._note_removal(epoch)
            case Repeat(_, epoch, events_lost) if self._is_current(epoch):
                self._repeat(epoch, events_lost)
            case Emit(request=str(request)):
                self._reply(message, request)
            case Emit(epoch) if self._is_current(epoch):
                self._emit(message)
            case Emit(epoch):
                self._waiting(epoch).push(message)
        while self._open and (waiting := self._waiting(self._open[0].epoch)):
            while waiting:
                self._emit(waiting.pop())

    def _note_removal(self, epoch: str) -> None:
        for opened in self._open:
            if opened.epoch == epoch:
                opened.removed = True
                self.context.store.put("query", "open", self._open)
        if self._is_current(epoch) and self.context.store.get("query", "suspended", bool):
            self._emit(Emit(epoch, [render.body("closed")]))

    def _repeat(self, epoch: str, events_lost: bool) -> None:
        if states := self._states():
            self._write_report(epoch, states)
            if events_lost:
                state, source, message = states.summary()
                self._write(render.body("status", state=state, source=source or OWN_SOURCE, message=message or _LOST))

    def _states(self) -> _SourceStates | None:
        return self.context.store.get("query", "trouble", _SourceStates)

    def _is_current(self, epoch: str) -> bool:
        return bool(self._open) and self._open[0].epoch == epoch

    def _waiting(self, epoch: str) -> Queue[Emit]:
        return Queue(self.context.store, f"waiting/{epoch.encode().hex()}", Emit)

    def _emit(self, emit: Emit) -> None:
        closing = emit.bodies[-1] if emit.bodies and emit.bodies[-1].kind == "closed" else None
        emit = self._deliverable(Emit(emit.epoch, emit.bodies[:-1], emit.state) if closing else emit)
        self._write(*emit.bodies)
        if emit.state:
            self._report(emit.epoch, *emit.state)
        if closing is None:
            return
        if not self._open[0].removed and (states := self._states()) and states.error:
            self.context.store.put("query", "suspended", True)
        else:
            self._write(closing)
            self._close()

    def _write(self, *bodies: Body) -> None:
        context, query, now = self.context, self.context.key, self.context.now()
        for body in bodies:
            opened = self._open[0]
            for part in range(len(body.parts)):
                self._seq += 1
                event = self._render(now, body, part)
                context.write(Channel.CHANGES, query, event)
                if opened.stream and (record := stream_record(event, opened.epoch, body.time)):
                    context.write(None, opened.stream, record)
        context.count("events", sum(not body.more for body in bodies))
        if bodies:
            context.store.put("query", "seq", self._seq)

    def _render(self, now: int, body: Body, part: int) -> bytes:
        opened = self._open[0]
        own = render.labels(opened.key, opened.to, opened.epoch)
        return render.event(self.context.key, self._seq, now, opened.variables, body, part, own)

    def _deliverable(self, emit: Emit) -> Emit:
        """A row that no record of the topic can hold ends its query with an error, and nothing follows that."""
        if self._muted:
            return Emit(emit.epoch)
        for place, body in enumerate(emit.bodies):
            if not self._fits(body, Channel.CHANGES):
                self._muted = True
                self.context.store.put("query", "muted", True)
                limit = self.context.settings.found.record_limit(Channel.CHANGES)
                cause = f"a row of the result is larger than the limit of {limit:,} bytes for a Kafka record"
                error = render.body("status", state="error", source=OWN_SOURCE, message=cause)
                return Emit(emit.epoch, [*emit.bodies[:place], error], ("error", OWN_SOURCE, cause))
        return emit

    def _fits(self, body: Body, channel: Channel) -> bool:
        return render.event_bytes(body, self._open[0].variables) <= self.context.settings.found.record_limit(channel)

    def _close(self) -> None:
        del self._open[0]
        self._seq, self._muted = 0, False
        self.context.store.clear("query")
        if self._open:
            self.context.store.put("query", "open", self._open)
        self.context.write(Channel.STATUS, f"query/{self.context.key}", None)

    def _report(self, epoch: str, state: State, source: str | None, message: str | None) -> None:
        stored = self._states()
        before = stored and stored.summary()
        states = stored or _SourceStates()
        if state == "error":
            if not states.error:
                suspend = commands.Suspend(self.context.key, epoch)
                self.context.write(Channel.COMMANDS, commands.record_key(suspend), commands.encode(suspend))
            states.error = (source, message)
        elif state == "stale":
            states.stale[source or ""] = message
        elif source is not None:
            states.stale.pop(source, None)
        self.context.store.put("query", "trouble", states)
        if states.summary() != before:
            self._write_report(epoch, states)

    def _write_report(self, epoch: str, states: _SourceStates) -> None:
        state, source, message = states.summary()
        report = QueryReport(self.context.key, epoch, state, source and mask(source), message)
        self.context.write(Channel.STATUS, f"query/{self.context.key}", msgspec.json.encode(report))

    def _reply(self, emit: Emit, request: str) -> None:
        has_result = emit.bodies and self._is_current(emit.epoch) and not self._muted
        if not has_result or not self._fits(emit.bodies[0], Channel.REPLIES):
            if not any(body.more for body in emit.bodies):
                self.context.write(Channel.REPLIES, request, msgspec.json.encode(Reply(request, emit.epoch)))
            return
        [body] = emit.bodies
        for part in range(len(body.parts)):
            event = self._render(self.context.now(), body, part)
            reply = Reply(request, emit.epoch, Raw(event), last=render.is_last(body, part))
            self.context.write(Channel.REPLIES, request, msgspec.json.encode(reply))
