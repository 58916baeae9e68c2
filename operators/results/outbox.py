"""The queries that share one result, and the events on their way to them."""

from collections.abc import Iterable

from msgspec import Struct

from sparqlwatch.model.events import Kind, State
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.messages import Body, Emit
from sparqlwatch.operators.results.render import Line
from sparqlwatch.operators.runtime.stage import Context, Stage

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


class Outbox:
    """Collects the events of one call, so that each query gets few messages."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._pending: dict[Recipient, Emit] = {}
        self._bytes = 0

    def body(
        self,
        kind: Kind,
        recipients: Iterable[Recipient],
        removed: list[Line],
        added: list[Line],
        window_end: int | None,
    ) -> Body:
        return render.body(
            kind,
            removed,
            added,
            names=max((recipient.name_bytes for recipient in recipients), default=0),
            limit=self._context.settings.limits.message_bytes,
            window_end=None if window_end is None else format_instant(window_end),
        )

    def post(self, recipients: Iterable[Recipient], body: Body) -> None:
        for recipient in recipients:
            self._emit(recipient).bodies.append(body)
        self._bytes += sum(map(len, body.parts))
        if self._bytes > _MESSAGE_BYTES:
            self.flush()

    def status(self, recipients: Iterable[Recipient], state: State, source: str | None, message: str | None) -> None:
        """With no message there is no event, and only the query's report changes."""
        body = None if message is None else render.body("status", state=state, source=source, message=message)
        for recipient in recipients:
            emit = self._emit(recipient)
            emit.state = (state, source, message)
            if body:
                emit.bodies.append(body)
            self._context.send(Stage.PUBLISH, recipient.query, self._pending.pop(recipient))

    def flush(self) -> None:
        for recipient, emit in self._pending.items():
            self._context.send(Stage.PUBLISH, recipient.query, emit)
        self._pending, self._bytes = {}, 0

    def _emit(self, recipient: Recipient) -> Emit:
        if recipient not in self._pending:
            self._pending[recipient] = Emit(recipient.epoch, [])
        return self._pending[recipient]
