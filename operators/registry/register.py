"""Register, by query id: knows which registration an id stands for, and starts and stops it.

Invariant: all that a registration takes from other stages is given back exactly once, when it is removed or
replaced.
"""

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.commands import Add, Fetch, Ping, Remove
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.reports import Channel, Reply
from sparqlwatch.operators.matching.messages import Listen, Unlisten, stream_key
from sparqlwatch.operators.results.messages import Attach, Detach, Lookup, Open
from sparqlwatch.operators.runtime.stage import Logic, Stage

ToRegister = Add | Remove | Fetch | Ping


class _Ticket(Struct):
    """Where a registration went. A subscription has no `share`: all of it is in the match stage."""

    epoch: str
    plan: str
    family: str
    share: str | None
    streams: list[str]


class Register(Logic):
    def on_message(self, message: ToRegister) -> None:
        ticket: _Ticket | None = self.context.store.get("query", "", _Ticket)
        match message:
            case Add(registration) if ticket is None or ticket.epoch != registration.epoch:
                if ticket:
                    self._remove(ticket)
                self._add(registration)
            case Remove() if ticket:
                self._remove(ticket)
            case Fetch(query, request) if ticket and ticket.share:
                self.context.send(Stage.RESULT, ticket.family, Lookup(query, ticket.epoch, request))
            case Fetch() | Ping():
                self.context.write(Channel.REPLIES, message.request, msgspec.json.encode(Reply(message.request)))

    def _add(self, registration: Registration) -> None:
        plan, send = registration.plan, self.context.send
        share = None if plan.is_subscription else fingerprint(plan.id, plan.family, registration.paces)
        streams = [stream_key(registration, stream) for stream in range(len(plan.streams))]
        self.context.store.put("query", "", _Ticket(registration.epoch, plan.id, plan.family, share, streams))
        self.context.count("queries_added")
        send(Stage.PUBLISH, registration.query, Open(registration.epoch, registration.variables))
        if share:
            send(Stage.SHARE, share, Attach(registration))
            registration = replace(registration, static_rows={})
        for stream, key in enumerate(streams):
            send(Stage.MATCH, key, Listen(registration, stream))

    def _remove(self, ticket: _Ticket) -> None:
        query = self.context.key
        self.context.store.delete("query", "")
        self.context.count("queries_removed")
        if ticket.share:
            self.context.send(Stage.SHARE, ticket.share, Detach(query, ticket.epoch, ticket.plan))
        for stream, key in enumerate(ticket.streams):
            self.context.send(Stage.MATCH, key, Unlisten(query, ticket.epoch, stream))
