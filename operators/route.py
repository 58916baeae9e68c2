"""Route, by family: puts all changes of a family's inputs into one order, and deals them out to its buckets.

Invariant: every bucket gets every step, in the same order, even when its share is empty. The n-th outcomes
of all buckets therefore belong to one true state, and the result stage needs no clock to find them.
"""

from itertools import chain

from msgspec import Struct

from sparqlwatch.model.inputs import Matched
from sparqlwatch.model.plan import Plan
from sparqlwatch.model.rows import Rows
from sparqlwatch.operators.bloom import Prefilters
from sparqlwatch.operators.journal import Queue
from sparqlwatch.operators.messages import (
    Activate,
    Attach,
    Detach,
    End,
    Notice,
    Release,
    Retire,
    Status,
    Step,
    Steps,
    ToRoute,
    Update,
)
from sparqlwatch.operators.partition import Partitioner
from sparqlwatch.operators.placement import bucket_key
from sparqlwatch.operators.roster import Entry, Roster
from sparqlwatch.operators.stage import Context, Logic, Stage
from sparqlwatch.operators.windows.messages import FromWindow, Hangup, Health, Restored, Slides

_MAX_BACKLOG = 20_000
"""Batches of slides that may wait for the first answer of a windowed query's SERVICE clause."""


class _Streams(Struct):
    """The state of the streams of a windowed family."""

    reading: bool = False
    ended: bool = False
    failures: dict[str, str] = {}
    error: tuple[str, str] | None = None


class _Failing(Struct):
    """The failing sources of one input. Like a feed, it is kept until it is released and unread."""

    causes: dict[str, str]
    released: bool = False


class Route(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        store = context.store
        self._roster = Roster(store)
        self._failing: dict[str, _Failing] = dict(store.items("failing", _Failing))
        self._streams: _Streams = store.get("streams", "", _Streams) or _Streams()
        self._backlog: Queue[Slides] = Queue(store, "backlog", Slides)
        self._set_buckets(*store.get("buckets", "", tuple[int, bool]) or (1, False))
        self._prefilters: Prefilters | None = None
        for entry in self._roster.plans.values():
            if entry.windowed:
                self._set_prefilters(self._roster.plan(entry.id))

    def on_message(self, message: ToRoute | FromWindow) -> None:
        match message:
            case Attach():
                self._attach(message)
            case Detach():
                self._detach(message)
            case Update() | Release() if not self._roster.plans:
                self._defer(message)
            case Update():
                self._update(message)
            case Release():
                self._release(message)
            case Health():
                self._stream_health(message)
            case Slides():
                self._slides(message)
            case Hangup():
                self._hang_up()
            case Restored():
                self._reload(message.rows)
        self._flush()

    def fail(self, cause: str) -> None:
        self._notify(*(Status(name, "error", None, cause) for name in self._roster.plans))
        self._flush()

    def _attach(self, message: Attach) -> None:
        plan, store = message.registration.plan, self.context.store
        if not store.names("buckets"):
            layout = plan.buckets, any(feed.spreadable for feed in plan.feeds)
            store.put("buckets", "", layout)
            self._set_buckets(*layout)
        entry = self._roster.attach(plan)
        if entry.windowed:
            self._set_prefilters(plan)
        self._notify(message, *self._news(entry, {}, (message.registration.query, message.registration.epoch)))
        if entry.windowed and self._streams.error:
            self._notify(Status(entry.id, "error", *self._streams.error))
        elif entry.windowed and self._streams.reading:
            self._notify(Status(entry.id, "live"))
        early: dict[str, list[Update | Release]] = dict(store.items("early", list[Update | Release]))
        store.clear("early")
        for deferred in chain.from_iterable(early.values()):
            if isinstance(deferred, Update):
                self._update(deferred)
            else:
                self._release(deferred)
        self._start(entry)

    def _detach(self, message: Detach) -> None:
        entry = self._roster.plans[message.plan]
        unused = self._roster.detach(entry)
        self._step(Step(uninstall=unused, notices=[message] if entry.queries else [message, Retire(entry.id)]))
        if entry.queries:
            return
        if self._prefilters:
            self._prefilters.clear()
            self._prefilters = None
        if entry.windowed:
            self._roster.release([name for name in self._roster.feeds if name not in entry.awaits])
            self._sweep(list(self._roster.feeds), entry.inputs)
        else:
            self._sweep(list(entry.awaits), entry.inputs)

    def _defer(self, message: Update | Release) -> None:
        """With no plan, this either overtook an `Attach` or trails the last `Detach`. A last release tells which."""
        store = self.context.store
        if isinstance(message, Release) and message.last:
            store.delete("early", message.input)
            self._release(message)
        else:
            early: list[Update | Release] = store.get("early", message.input, list[Update | Release]) or []
            store.put("early", message.input, [*early, message])

    def _update(self, update: Update) -> None:
        for feed, _ in update.loads:
            self._roster.load(feed)
        if update.changes or update.loads:
            self._step(Step(update.changes, {feed.id: rows for feed, rows in update.loads}))
        if update.loads:
            for entry in self._roster.readers(update.input):
                if not entry.active:
                    self._start(entry)
        if update.failures or update.input in self._failing:
            before = [(entry, self._stale(entry)) for entry in self._roster.readers(update.input)]
            self._set_failing(update.input, _Failing(update.failures) if update.failures else None)
            self._notify(*(status for entry, stale in before for status in self._news(entry, stale)))

    def _release(self, release: Release) -> None:
        feeds = self._roster.feeds_of(release.input) if release.last else release.feeds
        self._roster.release(feeds)
        if release.last and release.input in self._failing:
            self._set_failing(release.input, _Failing(self._failing[release.input].causes, released=True))
        self._sweep(feeds, (release.input,))

    def _sweep(self, feeds: list[str], inputs: tuple[str, ...]) -> None:
        if dropped := self._roster.sweep(feeds):
            self._step(Step(loads={name: [] for name in dropped}))
        for source in inputs:
            if source in self._failing and self._failing[source].released and not self._roster.is_read(source):
                self._set_failing(source, None)

    def _start(self, entry: Entry) -> None:
        """Activate the plan if all its inputs are there, and end it if they are all complete."""
        if not entry.active:
            if not all(name in self._roster.feeds for name in entry.awaits):
                return
            step = Step(install=self._roster.activate(entry), notices=[Activate(entry.id)])
            if entry.windowed:
                plan = self._roster.plan(entry.id)
                matched = {source.id for source in plan.inputs if isinstance(source, Matched)}
                for feed in (feed for feed in plan.feeds if feed.input in matched):
                    self._roster.load(feed)
                    step.loads[feed.id] = []
            self._step(step)
            while self._backlog:
                self._advance(self._backlog.pop())
        self._end_if_finite(entry)

    def _end_if_finite(self, entry: Entry) -> None:
        if self._streams.ended:
            self._open_prefilters()
        if not entry.polled and (not entry.windowed or self._streams.ended):
            self._notify(End(entry.id))

    def _slides(self, slides: Slides) -> None:
        entry = next(iter(self._roster.plans.values()), None)
        if not self._streams.reading or slides.ended:
            before = self._stale(entry) if entry else {}
            started = not self._streams.reading
            self._streams.reading, self._streams.ended = True, slides.ended
            self.context.store.put("streams", "", self._streams)
            if entry and started:
                self._notify(Status(entry.id, "live"), *self._news(entry, before))
        if entry and entry.active:
            self._advance(slides)
            if slides.ended:
                self._end_if_finite(entry)
        elif len(self._backlog) >= _MAX_BACKLOG:
            cause = f"{_MAX_BACKLOG:,} batches of windows closed before every SERVICE clause had its first answer"
            self._stream_health(Health("windows", "error", cause))
        elif slides.slides:
            self._backlog.push(slides)

    def _advance(self, slides: Slides) -> None:
        for slide in slides.slides:
            self._step(Step(slide.changes, window_end=slide.end))

    def _reload(self, rows: dict[str, Rows]) -> None:
        """Give the probers back what they held. Before the plan starts they hold nothing."""
        if self._prefilters and any(entry.active for entry in self._roster.plans.values()):
            self._step(Step(loads={feed: rows.get(feed, []) for feed in self._prefilters.probed()}))

    def _open_prefilters(self) -> None:
        """Windows that have ended forget their rows, and a polled clause may yet bring a partner for a held one."""
        if self._prefilters and any(entry.polled for entry in self._roster.plans.values()):
            self._step(Step(self._prefilters.open()))

    def _stream_health(self, health: Health) -> None:
        if self._streams.error:
            return
        before = [(entry, self._stale(entry)) for entry in self._roster.plans.values()]
        if health.state == "error":
            self._streams.error = (health.source, health.message)
            self._notify(*(Status(entry.id, "error", *self._streams.error) for entry, _ in before))
        elif health.state == "stale":
            self._streams.failures[health.source] = health.message
        else:
            self._streams.failures.pop(health.source, None)
        self.context.store.put("streams", "", self._streams)
        self._notify(*(status for entry, stale in before for status in self._news(entry, stale)))

    def _hang_up(self) -> None:
        self._open_prefilters()
        self._streams = _Streams()
        self.context.store.delete("streams", "")
        while self._backlog:
            self._backlog.pop()

    def _stale(self, entry: Entry) -> dict[str, str]:
        """The plan's failing sources. Any news acknowledges a windowed query, so endpoints' waits for its streams."""
        stale = dict(self._streams.failures)
        if self._streams.reading or not entry.windowed:
            for source in entry.inputs:
                if source in self._failing:
                    stale.update(self._failing[source].causes)
        return stale

    def _news(self, entry: Entry, before: dict[str, str], only: tuple[str, str] | None = None) -> list[Status]:
        now = self._stale(entry)
        return [
            *(Status(entry.id, "stale", source, cause, only) for source, cause in now.items() if source not in before),
            *(Status(entry.id, "live", source, "answers again", only) for source in before if source not in now),
        ]

    def _set_failing(self, source: str, failing: _Failing | None) -> None:
        if failing:
            self._failing[source] = failing
            self.context.store.put("failing", source, failing)
        else:
            del self._failing[source]
            self.context.store.delete("failing", source)

    def _set_buckets(self, buckets: int, spreadable: bool) -> None:
        self._partitioner = Partitioner(self.context, buckets, spreadable)
        self._outbox: list[list[Step]] = [[] for _ in range(buckets)]

    def _set_prefilters(self, plan: Plan) -> None:
        if plan.prefilters and plan.bloom != "off":
            self._prefilters = Prefilters(self.context, plan)

    def _notify(self, *notices: Notice) -> None:
        if notices:
            self._step(Step(notices=list(notices)))

    def _step(self, step: Step) -> None:
        changes, loads = step.changes, step.loads
        shares: list[tuple[dict[str, Rows], dict[str, Rows]]] = [({}, {})] * len(self._outbox)
        if changes or loads or step.window_end is not None:
            if self._prefilters:
                changes, loads = self._prefilters.apply(changes, loads, step.window_end)
            shares = self._partitioner.split(self._roster.feeds, changes, loads)
        for bucket, (steps, share) in enumerate(zip(self._outbox, shares, strict=True)):
            notices = [] if bucket else step.notices
            steps.append(Step(*share, step.install, step.uninstall, notices, step.window_end))

    def _flush(self) -> None:
        family, buckets = self.context.key, len(self._outbox)
        if self._outbox[0]:
            for bucket, steps in enumerate(self._outbox):
                self.context.send(
                    Stage.JOIN, bucket_key(family, bucket, buckets), Steps(family, bucket, buckets, steps)
                )
            self._outbox = [[] for _ in range(buckets)]
        if not self._roster.plans and not self._roster.feeds:
            self.context.store.delete("buckets", "")
