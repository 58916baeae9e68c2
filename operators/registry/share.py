"""Share, by plan and interval: the first of many equal queries starts the plan's inputs, and the last one stops them.

Invariant: poll and diff count one user of each input for as long as this key has a query.
The queries of a plan with a feed go on to the route stage by way of that feed.

By stream, it gives every split the same queries in the same order.
"""

from msgspec.structs import replace

from sparqlwatch.model.inputs import Clause, Static
from sparqlwatch.model.plan import PollInterval, Registration
from sparqlwatch.operators.admission.messages import Listen, Unlisten
from sparqlwatch.operators.matching.messages import ToSplit
from sparqlwatch.operators.polling.messages import Subscribe, Watch
from sparqlwatch.operators.registry.messages import ToShare
from sparqlwatch.operators.results.messages import Attach
from sparqlwatch.operators.runtime.placement import bucket_key
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage


class Share(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._queries: int
        self._family: str
        self._queries, self._family = context.store.get("share", "users", tuple[int, str]) or (0, "")
        self._feed: str | None = context.store.get("share", "changes", str)

    def on_message(self, message: ToShare) -> None:
        if isinstance(message, Listen | Unlisten):
            self._tell_splits(message)
            return
        store = self.context.store
        if isinstance(message, Attach):
            registration, feed = message.registration, message.registration.plan.feed
            message = Attach(replace(registration, static_rows={}))
            if not self._queries:
                self._family = registration.plan.family
                store.put("share", "first", message.registration)
                self._use_inputs(registration, +1)
                if feed:
                    self._feed, message = feed.id, Attach(registration)
                    store.put("share", "changes", feed.id)
            self._queries += 1
        else:
            self._queries -= 1
        if self._feed:
            self.context.send(Stage.FEED, self._feed, message)
        else:
            self.context.send(Stage.ROUTE, self._family, message)
        if self._queries:
            store.put("share", "users", (self._queries, self._family))
        elif first := store.get("share", "first", Registration):
            self._use_inputs(first, -1)
            store.clear("share")

    def _tell_splits(self, message: Listen | Unlisten) -> None:
        stream = message.registration.plan.streams[message.stream] if isinstance(message, Listen) else message
        for split in range(stream.splits):
            self.context.send(Stage.MATCH, bucket_key(self.context.key, split, stream.splits), ToSplit(split, message))

    def _use_inputs(self, registration: Registration, users: int) -> None:
        plan, send = registration.plan, self.context.send
        for source in plan.inputs:
            operands = tuple(operand for operand in plan.operands if operand.input == source.id)
            if isinstance(source, Static):
                rows = registration.static_rows.get(source.id, []) if users > 0 else None
                send(Stage.DIFF, source.id, Subscribe(plan.family, operands, users, rows=rows))
            elif isinstance(source, Clause):
                send(Stage.DIFF, source.id, Subscribe(plan.family, operands, users, clause=source))
                if source.endpoint is not None and not source.dependent:
                    send(
                        Stage.POLL,
                        source.endpoint,
                        Watch(source, registration.intervals.get(source.id, PollInterval()), users),
                    )
