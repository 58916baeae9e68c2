"""Register, by query id: turns commands into what each later stage must do.

Invariant: all that a registration takes from other stages is given back exactly once, when it is removed or
replaced. They count their users and need not know them.
"""

from collections.abc import Callable

import msgspec
from msgspec.structs import replace

from sparqlwatch.model.commands import Add, Fetch, Ping, Remove
from sparqlwatch.model.inputs import Clause, Static
from sparqlwatch.model.plan import Pace, Registration
from sparqlwatch.model.reports import Channel, Reply
from sparqlwatch.operators.messages import Attach, Detach, Listen, Lookup, Open, Subscribe, Unlisten, Watch
from sparqlwatch.operators.stage import Context, Logic, Stage

ToRegister = Add | Remove | Fetch | Ping


class Register(Logic):
    def __init__(self, context: Context, stream_key: Callable[[Registration, int], str]) -> None:
        super().__init__(context)
        self._stream_key = stream_key

    def on_message(self, message: ToRegister) -> None:
        current: Registration | None = self.context.store.get("query", "", Registration)
        match message:
            case Add(registration) if current is None or current.epoch != registration.epoch:
                if current:
                    self._remove(current)
                self._add(registration)
            case Remove() if current:
                self._remove(current)
            case Fetch(query, request) if current and not current.plan.is_subscription:
                self.context.send(Stage.RESULT, current.plan.family, Lookup(query, current.epoch, request))
            case Fetch() | Ping():
                self.context.write(Channel.REPLIES, message.request, msgspec.json.encode(Reply(message.request)))

    def _add(self, registration: Registration) -> None:
        plan, send = registration.plan, self.context.send
        light = registration if plan.is_subscription else replace(registration, static_rows={})
        self.context.store.put("query", "", replace(registration, static_rows={}))
        self.context.count("queries_added")
        send(Stage.PUBLISH, registration.query, Open(registration.epoch, registration.variables))
        if not plan.is_subscription:
            send(Stage.ROUTE, plan.family, Attach(light))
            self._use_inputs(registration, +1)
        for stream in range(len(plan.streams)):
            send(Stage.MATCH, self._stream_key(registration, stream), Listen(light, stream))

    def _remove(self, registration: Registration) -> None:
        query, epoch, plan = registration.query, registration.epoch, registration.plan
        self.context.store.delete("query", "")
        self.context.count("queries_removed")
        if not plan.is_subscription:
            self.context.send(Stage.ROUTE, plan.family, Detach(query, epoch, plan.id))
            self._use_inputs(registration, -1)
        for stream in range(len(plan.streams)):
            self.context.send(Stage.MATCH, self._stream_key(registration, stream), Unlisten(query, epoch, stream))

    def _use_inputs(self, registration: Registration, queries: int) -> None:
        plan, send = registration.plan, self.context.send
        for source in plan.inputs:
            feeds = tuple(feed for feed in plan.feeds if feed.input == source.id)
            if isinstance(source, Static):
                rows = registration.static_rows.get(source.id, []) if queries > 0 else None
                send(Stage.DIFF, source.id, Subscribe(plan.family, feeds, queries, rows=rows))
            elif isinstance(source, Clause):
                send(Stage.DIFF, source.id, Subscribe(plan.family, feeds, queries, clause=source))
                if source.endpoint is not None and not source.dependent:
                    send(Stage.POLL, source.endpoint, Watch(source, registration.paces.get(source.id, Pace()), queries))
