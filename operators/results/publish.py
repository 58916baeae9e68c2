"""Publish, by query id: names the variables, numbers the events and writes them.

Invariant: `seq` counts from 1 with no gap, and a registration's events, up to its `closed`, all come before
those of the next one with the same id, whichever way they travelled here.
"""

import msgspec
from msgspec import Raw, Struct

from sparqlwatch.model.commands import MAX_BYTES
from sparqlwatch.model.events import OWN_SOURCE, State
from sparqlwatch.model.reports import Channel, QueryReport, Reply
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.messages import Body, Emit, Open, ToPublish
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.stage import Context, Logic

_MAX_PART_BYTES = MAX_BYTES - 2**20
"""Leaves room for the header and the names of the variables."""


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
        if isinstance(message, Open):
            self._open.append(message)
            self.context.store.put("query", "open", self._open)
        elif message.request is not None:
            self._reply(message, message.request)
        elif self._is_current(message.epoch):
            self._emit(message)
        else:
            self._waiting(message.epoch).push(message)
        while self._open and (waiting := self._waiting(self._open[0].epoch)):
            while waiting:
                self._emit(waiting.pop())

    def _is_current(self, epoch: str) -> bool:
        return bool(self._open) and self._open[0].epoch == epoch

    def _waiting(self, epoch: str) -> Queue[Emit]:
        return Queue(self.context.store, f"waiting/{epoch.encode().hex()}", Emit)

    def _emit(self, emit: Emit) -> None:
        context, query, now = self.context, self.context.key, self.context.now()
        emit = self._deliverable(emit)
        for body in emit.bodies:
            for part in range(len(body.parts)):
                self._seq += 1
                event = render.event(query, self._seq, now, self._open[0].variables, body, part)
                context.write(Channel.CHANGES, query, event)
        context.count("events", len(emit.bodies))
        if emit.bodies and emit.bodies[-1].kind == "closed":
            self._close()
            return
        if emit.bodies:
            context.store.put("query", "seq", self._seq)
        if emit.state:
            self._report(emit.epoch, *emit.state)

    def _deliverable(self, emit: Emit) -> Emit:
        """A row that no Kafka record can hold ends its query with an error. Only `closed` follows that."""
        closing = [body for body in emit.bodies[-1:] if body.kind == "closed"]
        if self._muted:
            return Emit(emit.epoch, closing)
        for place, body in enumerate(emit.bodies):
            if _too_large(body):
                self._muted = True
                self.context.store.put("query", "muted", True)
                cause = f"a row of the result is larger than the limit of {_MAX_PART_BYTES:,} bytes"
                error = render.body("status", state="error", source=OWN_SOURCE, message=cause)
                return Emit(emit.epoch, [*emit.bodies[:place], error, *closing], ("error", OWN_SOURCE, cause))
        return emit

    def _close(self) -> None:
        del self._open[0]
        self._seq, self._muted = 0, False
        self.context.store.clear("query")
        if self._open:
            self.context.store.put("query", "open", self._open)
        self.context.write(Channel.STATUS, f"query/{self.context.key}", None)

    def _report(self, epoch: str, state: State, source: str | None, message: str | None) -> None:
        stored: _SourceStates | None = self.context.store.get("query", "trouble", _SourceStates)
        before = stored and stored.summary()
        states = stored or _SourceStates()
        if state == "error":
            states.error = (source, message)
        elif state == "stale":
            states.stale[source or ""] = message
        elif source is not None:
            states.stale.pop(source, None)
        self.context.store.put("query", "trouble", states)
        if states.summary() != before:
            report = QueryReport(self.context.key, epoch, *states.summary())
            self.context.write(Channel.STATUS, f"query/{self.context.key}", msgspec.json.encode(report))

    def _reply(self, emit: Emit, request: str) -> None:
        if not emit.bodies or not self._is_current(emit.epoch) or self._muted or _too_large(emit.bodies[0]):
            self.context.write(Channel.REPLIES, request, msgspec.json.encode(Reply(request, emit.epoch)))
            return
        [body] = emit.bodies
        for part in range(len(body.parts)):
            event = render.event(self.context.key, self._seq, self.context.now(), self._open[0].variables, body, part)
            reply = Reply(request, emit.epoch, Raw(event), last=part == len(body.parts) - 1)
            self.context.write(Channel.REPLIES, request, msgspec.json.encode(reply))


def _too_large(body: Body) -> bool:
    return max(map(len, body.parts)) > _MAX_PART_BYTES
