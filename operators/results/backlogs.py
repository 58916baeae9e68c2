"""Large events on their way to the publish stage, as keyed state. They leave a part at a time, and plans take turns.

Invariant: each query gets its messages in the order in which they were added, and an event's parts in one run.
"""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.events import Kind
from sparqlwatch.operators.results.messages import Body, Emit, Repeat
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.packed import compress, decompress
from sparqlwatch.operators.runtime.stage import Context, Stage

TURN_BYTES = 2**20
BYTES_A_MILLISECOND = 20_000
"""Of one query's parts. Any faster, and readers of its Kafka partition fall behind, with other queries' events."""
_EVENTS_IN_HAND = 2
"""Past so many waiting events, a plan sends as much as it adds. That holds back the stages before it."""
_MESSAGE_BYTES = 256
_ENTRIES, _PARTS = "backlog/", "backlog-parts/"


class _Entry(Struct, array_like=True):
    """Messages by query id. With a `kind`, they are sent once for each part of an event."""

    messages: list[tuple[str, Emit | Repeat]]
    kind: Kind | None = None
    largest: int = 0


class _Backlog:
    def __init__(self, context: Context, plan: str) -> None:
        self.entries: Queue[_Entry] = Queue(context.store, _ENTRIES + plan, _Entry)
        self.parts: Queue[tuple[bytes, bool]] = Queue(context.store, _PARTS + plan, tuple[bytes, bool], cached=False)
        """Each compressed, and with whether its event has more."""


class Backlogs:
    __slots__ = ("_context", "_owed", "_plans")

    def __init__(self, context: Context) -> None:
        self._context, self._owed = context, 0
        plans = [table.removeprefix(_ENTRIES) for table in context.store.tables() if table.startswith(_ENTRIES)]
        self._plans = {plan: _Backlog(context, plan) for plan in plans}

    def __contains__(self, plan: str) -> bool:
        return plan in self._plans

    def add_event(self, plan: str, emits: Iterable[tuple[str, Emit]], kind: Kind, parts: Iterable[bytes]) -> None:
        backlog = self._plans.get(plan) or self._plans.setdefault(plan, _Backlog(self._context, plan))
        entry, rest, size = _Entry(list(emits), kind), iter(parts), 0
        part = next(rest, None)
        while part is not None:
            following = next(rest, None)
            backlog.parts.push((compress(part), following is not None))
            entry.largest, size, part = max(entry.largest, len(part)), size + len(part), following
        if len(backlog.entries) > _EVENTS_IN_HAND:
            self._owed += size * len(entry.messages)
        backlog.entries.push(entry)

    def add_message(self, plan: str, query: str, message: Emit | Repeat) -> None:
        self._plans[plan].entries.push(_Entry([(query, message)]))

    def send_some(self) -> None:
        """A timer sees to the rest."""
        allowed, sent, self._owed = TURN_BYTES + self._owed, 0, 0
        while self._plans and allowed > 0:
            plan = next(iter(self._plans))
            backlog = self._plans.pop(plan)
            size, copies = self._send_next(backlog)
            allowed, sent = allowed - size * copies, sent + size
            if backlog.entries:
                self._plans[plan] = backlog
        if self._plans:
            self._context.set_timer(self._context.now() + sent // BYTES_A_MILLISECOND)

    def _send_next(self, backlog: _Backlog) -> tuple[int, int]:
        """Gives about how many bytes that was, and to how many queries."""
        entry, body = backlog.entries.first(), None
        if entry.kind:
            compressed, more = backlog.parts.pop()
            body = Body(entry.kind, [decompress(compressed)], more, entry.largest)
        if not (body and body.more):
            backlog.entries.pop()
        for query, message in entry.messages:
            self._context.send(Stage.PUBLISH, query, replace(message, bodies=[body]) if body else message)
        return len(body.parts[0]) if body else _MESSAGE_BYTES, len(entry.messages)
