"""Feed, by feed: reads it once for all its queries, and keeps its graph.

Invariant: a family gets each transaction that concerns it as one change, and each of its operands as the graph is
between two transactions. Its queries come and go by way of this key, so they too have their place between two.

As in the match stage, one bounded batch is read each time the timer fires, and its position is stored with its effects.
"""

from collections import defaultdict

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model import inputs
from sparqlwatch.model.changes import Change
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import State
from sparqlwatch.model.plan import Operand, Registration
from sparqlwatch.operators.feeds.graph import LiveGraph
from sparqlwatch.operators.feeds.messages import ToFeed
from sparqlwatch.operators.feeds.readers import Readers
from sparqlwatch.operators.feeds.transactions import Transactions
from sparqlwatch.operators.polling.messages import Wake
from sparqlwatch.operators.results.messages import Attach, Detach
from sparqlwatch.operators.routing.messages import Commits, FeedEnded, FromFeed, Hold, Release, Update
from sparqlwatch.operators.runtime.dead_letters import reject
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.readers import Batch, OpenReader, Outage, Position, Reader, next_pause
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage

_READING = "reading"


class _Reading(Struct):
    """It starts when so many more queries as are `expected` have come, and has no `position` until it has."""

    feed: inputs.Feed
    expected: int
    position: Position | None = None
    state: State = "live"
    message: str = ""
    ended: bool = False
    note: str = ""


class Feed(Logic):
    def __init__(self, context: Context, open_reader: OpenReader[Change]) -> None:
        super().__init__(context)
        store, self._most_triples = context.store, context.settings.streams.graph_triples
        self._open_reader = open_reader
        self._reader: Reader[Change] | None = None
        self._reading: _Reading | None = store.get(_READING, "", _Reading)
        self._readers, self._graph = Readers(store), LiveGraph(store, context.key)
        self._transactions = Transactions(store, self._most_triples, self._set_aside)
        self._last_flaw: str | None = None
        self._pause = 0

    def on_message(self, message: ToFeed) -> None:
        if isinstance(message, Attach):
            self._attach(message.registration)
        else:
            self._detach(message)

    def on_timer(self) -> None:
        reading = self._reading
        if reading is None or reading.expected or reading.ended or reading.state == "error":
            return
        before, batch = replace(reading), None
        try:
            if self._reader is None:
                self._reader = self._open_reader(reading.feed.stream, 0, reading.position, self.context.settings)
            if isinstance(batch := self._reader.read(self.context.now()), Batch):
                self._take(reading, batch)
            elif isinstance(batch, Outage) and reading.state == "live":
                reading.state, reading.message = "stale", batch.message
                self._tell_all(reading, {})
        except UserError as error:
            reading.state, reading.message = "error", str(error)
        if reading != before:
            self.context.store.put(_READING, "", reading)
        if reading.ended or reading.state == "error":
            self.close()
            for family, plans in self._readers.families.items():
                self._tell_end(reading, family, sorted(plans))
        else:
            self._pause = next_pause(self._pause, isinstance(batch, Batch))
            self.context.set_timer(self.context.now() + self._pause)

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()
            self._reader = None

    def _attach(self, registration: Registration) -> None:
        plan, reading = registration.plan, self._reading
        assert plan.feed
        if reading is None:
            reading = self._reading = _Reading(replace(plan.feed, wakes={}), plan.feed.stream.readers)
            self._graph.start_with(registration.static_rows.get(plan.feed.id, []))
        if reading.expected:
            reading.expected -= 1
            self.context.store.put(_READING, "", reading)
            self.context.set_timer(self.context.now())
        self.context.send(Stage.ROUTE, plan.family, Attach(replace(registration, static_rows={})))
        is_first = plan.family not in self._readers.families
        _, new = self._readers.attach(plan)
        if reading.position and reading.state != "error" and (new or is_first):
            self._tell(reading, plan.family, new, {})
        if reading.ended or reading.state == "error":
            self._tell_end(reading, plan.family, [plan.id])

    def _detach(self, message: Detach) -> None:
        use = self._readers.plans[message.plan]
        self.context.send(Stage.ROUTE, use.family, message)
        unused, is_last = self._readers.detach(use), use.family not in self._readers.families
        if unused or is_last:
            self._send(use.family, Release(self.context.key, unused, is_last))
        if not self._readers.plans:
            for table in self.context.store.tables():
                self.context.store.clear(table)

    def _take(self, reading: _Reading, batch: Batch[Change]) -> None:
        has_gap = reading.position is None or reading.state == "stale"
        reading.state, reading.message = "live", ""
        if reading.position is None:
            self._start(reading)
        elif has_gap:
            self._tell_all(reading, {})
        reading.position, reading.ended, self._last_flaw = batch.position, batch.ended, None
        feed, now, touched = reading.feed, self.context.now(), set[str]()
        commits: defaultdict[str, list[dict[str, AnyRows]]] = defaultdict(list)
        try:
            for partition, item in batch.items:
                for edits in self._transactions.take(partition, item):
                    self.context.count("feed_transactions")
                    if feed.endpoint:
                        touched.update(self._readers.touched(edits))
                        continue
                    difference = self._graph.apply(edits, now)
                    if len(self._graph) > self._most_triples:
                        raise UserError(
                            f"the graph has more than {self._most_triples:,} triples (streams.graph_triples)"
                        )
                    for family, changes in self._readers.changes(difference, feed.stream.iri):
                        commits[family].append(changes)
        finally:
            for family, own in commits.items():
                self._send(family, Commits(own))
        if batch.ended:
            self._transactions.finish()
        self._transactions.save()
        self._graph.save()
        self.context.gauge("graph_triples", len(self._graph))
        if feed.endpoint and (woken := self._readers.clauses if has_gap or self._last_flaw else touched):
            self.context.send(Stage.POLL, feed.endpoint, Wake(sorted(woken)))
        self._advise(reading, batch.note)

    def _start(self, reading: _Reading) -> None:
        """A query that also polls gets its first result before the graph moves on."""
        for family, plans in self._readers.families.items():
            self._tell(reading, family, self._readers.operands(family), {})
            if polling := sorted(
                name for name in plans if self._readers.plans[name].polls and not reading.feed.endpoint
            ):
                self.context.send(Stage.ROUTE, family, Hold(polling))

    def _advise(self, reading: _Reading, note: str) -> None:
        source = reading.feed.stream.iri
        if note and note != reading.note:
            reading.note = note
            self._tell_all(reading, {source: note})
        if self._last_flaw and not reading.feed.endpoint:
            self._tell_all(reading, {source: f"the graph may lack changes: {self._last_flaw}"})

    def _set_aside(self, reason: str, text: bytes) -> None:
        assert self._reading
        self._last_flaw = reason
        reject(self.context, self._reading.feed.stream.iri, reason, text)

    def _tell(self, reading: _Reading, family: str, new: list[Operand], advice: dict[str, str]) -> None:
        source = reading.feed.stream.iri
        loads = [(operand, self._readers.load(family, operand, self._graph, source)) for operand in new]
        failures = {source: reading.message} if reading.state == "stale" else {}
        self._send(family, Update(self.context.key, loads=loads, failures=failures, advice=advice))

    def _tell_all(self, reading: _Reading, advice: dict[str, str]) -> None:
        for family in self._readers.families:
            self._tell(reading, family, [], advice)

    def _tell_end(self, reading: _Reading, family: str, plans: list[str]) -> None:
        self._send(
            family, FeedEnded(plans, reading.feed.stream.iri, reading.message if reading.state == "error" else None)
        )

    def _send(self, family: str, item: Update | Commits | Release | FeedEnded) -> None:
        self.context.send(Stage.ROUTE, family, FromFeed(item))
