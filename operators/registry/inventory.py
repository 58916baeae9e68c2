"""Inventory, under one key: holds the `Add` of every registered query, and passes each command on to its query.

Invariant: it has exactly the registrations that the register stage has been sent. No other stage can list them,
as each has a key of its own. So the service can compare the job with the commands topic, and mend either.
"""

from collections.abc import Iterable

import msgspec
from msgspec import Raw

from sparqlwatch.model.commands import Add, Fetch, ListQueries, Ping, Recall, Remove, Restate, Suspend
from sparqlwatch.model.reports import Channel, Reply
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage

ToInventory = Add | Remove | Fetch | Ping | Suspend | ListQueries | Recall | Restate

_ADDS = "adds"
"""By `<epoch>/<query id>`, so that a list reads no value."""
_LISTED_IN_A_REPLY = 1000
_REPLY_HEADER_BYTES = 1024
_HEARTBEAT = 1000
"""Under at-least-once delivery a timer stays this far ahead. After a recovery it has every query send a snapshot."""


class Inventory(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._epochs = {query: epoch for epoch, query in (name.split("/", 1) for name in context.store.names(_ADDS))}
        self._at_least_once = context.settings.kafka.delivery == "at-least-once"
        if self._at_least_once:
            self._restate(Restate(events_lost=False))

    def on_timer(self) -> None:
        if self._at_least_once and self._epochs:
            self.context.set_timer(self.context.now() + _HEARTBEAT)

    def on_message(self, message: ToInventory) -> None:
        match message:
            case Add(registration):
                self._hold(registration.query, message)
                self.context.send(Stage.REGISTER, registration.query, message)
            case Remove(query):
                self._hold(query, None)
                self.context.send(Stage.REGISTER, query, message)
            case Fetch(query) | Suspend(query):
                self.context.send(Stage.REGISTER, query, message)
            case Restate():
                self._restate(message)
            case Ping(request):
                self._reply(request, ())
            case ListQueries(request):
                pairs, size = list(self._epochs.items()), _LISTED_IN_A_REPLY
                self._reply(request, (dict(pairs[start : start + size]) for start in range(0, len(pairs), size)))
            case Recall(request, queries):
                names = (f"{self._epochs[query]}/{query}" for query in queries if query in self._epochs)
                self._reply(request, (self.context.store.get(_ADDS, name, Add) for name in names))
        self.on_timer()

    def _restate(self, message: Restate) -> None:
        for query in self._epochs:
            self.context.send(Stage.REGISTER, query, message)

    def _hold(self, query: str, add: Add | None) -> None:
        if (epoch := self._epochs.pop(query, None)) is not None:
            self.context.store.delete(_ADDS, f"{epoch}/{query}")
        if add:
            self._epochs[query] = add.registration.epoch
            self.context.store.put(_ADDS, f"{add.registration.epoch}/{query}", add)

    def _reply(self, request: str, parts: Iterable[object]) -> None:
        """An empty part comes last. One that the topic would refuse is left out."""
        limit = self.context.settings.found.record_limit(Channel.REPLIES) - _REPLY_HEADER_BYTES
        replies = [Reply(request, event=Raw(p), last=False) for p in map(msgspec.json.encode, parts) if len(p) <= limit]
        for reply in (*replies, Reply(request)):
            self.context.write(Channel.REPLIES, request, msgspec.json.encode(reply))
