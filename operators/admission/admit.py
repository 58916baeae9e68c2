"""Admit, by stream: decides which events are in time, and notifies the subscriptions.

Invariant: a query is acknowledged only once every split has it and knows where it starts, so it misses no later event.
"""

from sparqlwatch.operators.admission.incoming import Incoming
from sparqlwatch.operators.admission.listener import QUERIES, Listener, Listening, listening_name
from sparqlwatch.operators.admission.messages import FromSplit, Listen, Read, Stored, Subscribed, ToAdmit, Unlisten
from sparqlwatch.operators.admission.splits import Overall, Splits
from sparqlwatch.operators.runtime.dead_letters import reject
from sparqlwatch.operators.runtime.stage import Context, Logic
from sparqlwatch.operators.subscriptions import Subscriptions
from sparqlwatch.operators.windows.messages import Advice, Health, Layout


class Admit(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._load()

    def on_message(self, message: ToAdmit) -> None:
        if isinstance(message, Stored):
            for entry in message.entries:
                self.context.store.put(*entry)
            self._is_loaded = False
            self.context.set_timer(self.context.now())
            return
        self._catch_up()
        before = self._splits.overall()
        for each in self._splits.in_order(message):
            self._take(each, before, now := self._splits.overall())
            if (now.ended or isinstance(each.item, Unlisten)) and not (self._windowed or len(self._subscriptions)):
                self._splits.clear()
                now = self._splits.overall()
            before = now

    def on_timer(self) -> None:
        self._catch_up()
        self._subscriptions.on_timer()

    def close(self) -> None:
        self._subscriptions.close()

    def _load(self) -> None:
        context, self._is_loaded = self.context, True
        self._splits, self._subscriptions = Splits(context), Subscriptions(context)
        self._listeners: dict[tuple[str, int], Listener] = {}
        """By family, and the stream's index in its plans."""
        self._windowed: dict[str, Listening] = dict(context.store.items(QUERIES, Listening))
        for name, listening in self._windowed.items():
            self._listener(listening.layout, listening.stream).add(name, listening)

    def _catch_up(self) -> None:
        if not self._is_loaded:
            self.close()
            self._load()

    def _take(self, message: FromSplit, before: Overall, now: Overall) -> None:
        if now.started and not before.started:
            self._subscriptions.acknowledge()
            for listener in self._listeners.values():
                listener.report(now, ended=False)
        if now.state != before.state and before.state != "error":
            self._tell(Health(message.stream, now.state, now.message or "the stream is being read again"))
        match message.item:
            case Listen():
                self._listen(message.item, message.stream, now)
            case Subscribed():
                self._subscribe(message.item, message.stream, now)
            case Unlisten():
                self._unlisten(message.item)
            case Read():
                self._read(message.item, message, now)

    def _subscribe(self, message: Subscribed, source: str, stream: Overall) -> None:
        self._subscriptions.add(message.entry, acknowledged=stream.started)
        if stream.state == "error":
            self._subscriptions.on_health("error", source, stream.message)
        elif stream.ended:
            self._subscriptions.on_end()

    def _listen(self, message: Listen, source: str, stream: Overall) -> None:
        registration = message.registration
        layout = Layout.of(registration)
        name = listening_name(registration.query, registration.epoch, message.stream)
        listener = self._listener(layout, message.stream)
        listening = self._windowed[name] = listener.begin(name, registration.query, layout)
        if stream.started:
            listener.report(stream, stream.ended, only=listening.clock)
        if stream.state != "live":
            listener.send(Health(source, stream.state, stream.message))

    def _listener(self, layout: Layout, stream: int) -> Listener:
        if (layout.family, stream) not in self._listeners:
            self._listeners[layout.family, stream] = Listener(self.context, layout, stream)
        return self._listeners[layout.family, stream]

    def _unlisten(self, message: Unlisten) -> None:
        name = listening_name(message.query, message.epoch, message.stream)
        if listening := self._windowed.pop(name, None):
            key = listening.layout.family, message.stream
            self._listeners[key].leave(name, listening, message)
            if not self._listeners[key]:
                del self._listeners[key]
        else:
            self._subscriptions.remove(message.epoch)

    def _tell(self, health: Health) -> None:
        self._subscriptions.on_health(health.state, health.source, health.message)
        for listener in self._listeners.values():
            listener.send(health)

    def _read(self, read: Read, message: FromSplit, stream: Overall) -> None:
        is_check = self._splits.counts_as_check(message.split, read)
        checked = message.state.partitions if is_check else None
        incoming = Incoming(read, message.split, stream, checked, is_check and self._splits.is_drained())
        for listener in self._listeners.values():
            listener.take(incoming)
        for place, refusal in sorted(incoming.refusals.items()):
            reject(self.context, message.stream, refusal, incoming.events[place].text())
        if incoming.late:
            self.context.count("late_events", len(incoming.late))
        if read.note and stream.started:
            self._subscriptions.advise(read.note)
            for listener in self._listeners.values():
                listener.send(Advice(message.stream, read.note))
        if read.evaluated:
            self._subscriptions.on_evaluated(read.evaluated, lambda place: incoming.events[place])
        if stream.ended:
            self._subscriptions.on_end()
