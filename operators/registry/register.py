"""Register, by query id: knows which registration an id stands for, and starts and stops it.

Invariant: all that a registration takes from other stages is given back exactly once, when it fails, or is
removed or replaced.
"""

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.commands import Add, Fetch, Remove, Restate, Suspend
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.reports import Channel, Reply
from sparqlwatch.operators.admission.messages import Listen, Unlisten
from sparqlwatch.operators.matching.messages import stream_key
from sparqlwatch.operators.results.messages import Attach, Detach, Lookup, Open, Removed, Repeat
from sparqlwatch.operators.runtime.stage import Logic, Stage

ToRegister = Add | Remove | Fetch | Suspend | Restate


class _Keys(Struct):
    """Under which other stages hold a registration. A subscription has no `share`, and a failed query has no key."""

    epoch: str
    plan: str
    family: str
    share: str | None
    streams: list[str]
    splits: dict[int, int] = {}
    """Of the streams that have several."""


class Register(Logic):
    def on_message(self, message: ToRegister) -> None:
        keys: _Keys | None = self.context.store.get("query", "", _Keys)
        match message:
            case Add(registration) if keys is None or keys.epoch != registration.epoch:
                if keys:
                    self._remove(keys)
                self._add(registration)
            case Remove() if keys:
                self._remove(keys)
            case Fetch(query, request) if keys and keys.share:
                self.context.send(Stage.RESULT, keys.family, Lookup(query, keys.epoch, request))
            case Suspend(_, epoch) if keys and keys.epoch == epoch:
                self._stop(keys)
                self.context.store.put("query", "", replace(keys, share=None, streams=[]))
            case Restate(events_lost) if keys:
                stage, key = (Stage.RESULT, keys.family) if keys.share else (Stage.PUBLISH, self.context.key)
                self.context.send(stage, key, Repeat(self.context.key, keys.epoch, events_lost))
            case Fetch():
                self.context.write(Channel.REPLIES, message.request, msgspec.json.encode(Reply(message.request)))

    def _add(self, registration: Registration) -> None:
        plan, send = registration.plan, self.context.send
        share = None if plan.is_subscription else fingerprint(plan.id, plan.family, registration.intervals)
        streams = [stream_key(registration, stream) for stream in range(len(plan.streams))]
        splits = {number: stream.splits for number, stream in enumerate(plan.streams) if stream.splits > 1}
        self.context.store.put("query", "", _Keys(registration.epoch, plan.id, plan.family, share, streams, splits))
        self.context.count("queries_added")
        opened = Open(registration.epoch, registration.variables, stream=registration.output_stream)
        opened.key, opened.to = registration.key, registration.to
        send(Stage.PUBLISH, registration.query, opened)
        if share:
            send(Stage.SHARE, share, Attach(registration))
            registration = replace(registration, static_rows={})
        for stream, key in enumerate(streams):
            send(Stage.SHARE, key, Listen(registration, stream))

    def _remove(self, keys: _Keys) -> None:
        self.context.store.delete("query", "")
        self.context.count("queries_removed")
        self.context.send(Stage.PUBLISH, self.context.key, Removed(keys.epoch))
        self._stop(keys)

    def _stop(self, keys: _Keys) -> None:
        query = self.context.key
        if keys.share:
            self.context.send(Stage.SHARE, keys.share, Detach(query, keys.epoch, keys.plan))
        for stream, key in enumerate(keys.streams):
            self.context.send(
                Stage.SHARE, key, Unlisten(query, keys.epoch, stream, keys.plan, keys.splits.get(stream, 1))
            )
