"""The queries that share one result, and the events on their way to them."""

from collections.abc import Collection, Iterable
from itertools import chain, islice
from typing import NamedTuple

from msgspec import Struct

from sparqlwatch.model.events import Kind, State
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.backlogs import Backlogs
from sparqlwatch.operators.results.messages import Body, Emit, Repeat
from sparqlwatch.operators.results.render import Line
from sparqlwatch.operators.runtime.stage import Context, Stage

MOST_PARTS = 4
"""An event with more is large."""
_MESSAGE_BYTES = 2**20
"""Small events for one query travel together up to this size."""


class Recipient(Struct, frozen=True, gc=False):
    query: str
    epoch: str
    plan: str
    name_bytes: int
    close_at_end: bool

    @property
    def id(self) -> tuple[str, str]:
        return self.query, self.epoch

    @classmethod
    def of(cls, registration: Registration) -> "Recipient":
        names = render.name_bytes(registration.variables)
        return cls(registration.query, registration.epoch, registration.plan.id, names, registration.close_at_end)


class Event(NamedTuple):
    """Its lines are rendered as they are read."""

    kind: Kind
    removed: Iterable[Line] = ()
    added: Iterable[Line] = ()
    window_end: int | None = None


class Outbox:
    """Collects the events of one call, so that each query gets few messages.

    A large event goes into its plan's backlog instead, with all that follows it. Each call must end with `flush`.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._pending: dict[Recipient, Emit] = {}
        self._bytes = 0
        self._backlogs = Backlogs(context)

    def post(self, recipients: Collection[Recipient], event: Event, request: str | None = None) -> None:
        """The recipients have one plan. With `request` the event is a reply."""
        if not recipients:
            return
        plan, names = next(iter(recipients)).plan, max(recipient.name_bytes for recipient in recipients)
        fields = {"window_end": None if event.window_end is None else format_instant(event.window_end)}
        parts = render.parts(event.removed, event.added, names, self._context.settings.limits.message_bytes, fields)
        first = list(islice(parts, MOST_PARTS + 1))
        if len(first) > MOST_PARTS or plan in self._backlogs:
            self._hand_over()
            addressed = [(recipient.query, Emit(recipient.epoch, request=request)) for recipient in recipients]
            self._backlogs.add_event(plan, addressed, event.kind, chain(first, parts))
        elif request is not None:
            for recipient in recipients:
                self.send(recipient, Emit(recipient.epoch, [Body(event.kind, first)], request=request))
        else:
            body = Body(event.kind, first)
            for recipient in recipients:
                self._emit(recipient).bodies.append(body)
            self._bytes += sum(map(len, first))
            if self._bytes > _MESSAGE_BYTES:
                self._hand_over()

    def status(self, recipients: Iterable[Recipient], state: State, source: str | None, message: str | None) -> None:
        """With no message there is no event, and only the query's report changes."""
        bodies = [] if message is None else [render.body("status", state=state, source=source, message=message)]
        for recipient in recipients:
            earlier = self._pending.pop(recipient).bodies if recipient in self._pending else []
            self.send(recipient, Emit(recipient.epoch, earlier + bodies, (state, source, message)))

    def send(self, recipient: Recipient, message: Emit | Repeat) -> None:
        """It follows all that was posted for the recipient."""
        if recipient in self._pending:
            self._context.send(Stage.PUBLISH, recipient.query, self._pending.pop(recipient))
        if recipient.plan in self._backlogs:
            self._backlogs.add_message(recipient.plan, recipient.query, message)
        else:
            self._context.send(Stage.PUBLISH, recipient.query, message)

    def flush(self) -> None:
        self._hand_over()
        self._backlogs.send_some()

    def _hand_over(self) -> None:
        for recipient, emit in self._pending.items():
            self._context.send(Stage.PUBLISH, recipient.query, emit)
        self._pending, self._bytes = {}, 0

    def _emit(self, recipient: Recipient) -> Emit:
        if recipient not in self._pending:
            self._pending[recipient] = Emit(recipient.epoch, [])
        return self._pending[recipient]
