"""Route, by family: slides the family's windows, and makes one sequence of steps of all the changes of its inputs.

Invariant: a plan is activated in one step, once each of its polled and static inputs has been loaded. Slides that
come before that wait, and follow it in order.
"""

from collections.abc import Iterable
from itertools import chain

from sparqlwatch.model.inputs import Matched
from sparqlwatch.model.rows import Rows
from sparqlwatch.operators.join.messages import Step
from sparqlwatch.operators.results.messages import Activate, Attach, Detach, End, Retire, Status
from sparqlwatch.operators.routing.messages import Release, ToRoute, Update
from sparqlwatch.operators.routing.plan_table import PlanEntry, PlanTable
from sparqlwatch.operators.routing.source_states import SourceStates
from sparqlwatch.operators.routing.steps import StepSender
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.stage import Context, Logic
from sparqlwatch.operators.windows.messages import FromWindows, Health, Slides, ToWindows, Unlistened
from sparqlwatch.operators.windows.windows import Windows

_MAX_BACKLOG = 20_000
"""Batches of slides that may wait for the first answer of a windowed query's SERVICE clause."""
_EARLY = "early"


class Route(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._table = PlanTable(context.store)
        self._sources = SourceStates(context.store)
        self._steps = StepSender(context, self._table.operands)
        self._backlog: Queue[Slides] = Queue(context.store, "backlog", Slides)
        for entry in self._table.plans.values():
            if entry.windowed:
                self._steps.start_prefilters(self._table.plan(entry.id))
        self._windows = Windows(context)
        if (rows := self._windows.restore()) is not None:
            self._reload_probers(rows)
            self._flush()

    def on_message(self, message: ToRoute) -> None:
        if isinstance(message, ToWindows):
            self._follow_windows(self._windows.apply(message))
            return
        match message:
            case Attach():
                self._attach(message)
            case Detach():
                self._detach(message)
            case Update() | Release() if not self._table.plans:
                self._defer(message)
            case Update():
                self._update(message)
            case Release():
                self._release(message)
        self._flush()

    def on_timer(self) -> None:
        self._follow_windows(self._windows.resume())

    def on_abort(self, message: ToRoute, cause: str) -> None:
        self._steps.notify(*(Status(name, "error", None, cause) for name in self._table.plans))
        self._flush()

    def _flush(self) -> None:
        self._steps.flush()
        if not self._table.plans and not self._table.operands:
            self._steps.forget_buckets()

    # Plans

    def _attach(self, message: Attach) -> None:
        registration, store, streams = message.registration, self.context.store, self._sources.streams
        self._steps.fix_buckets(registration.plan)
        entry = self._table.attach(registration.plan)
        if entry.windowed:
            self._steps.start_prefilters(registration.plan)
        self._steps.notify(message, *self._sources.changes(entry, {}, (registration.query, registration.epoch)))
        if entry.windowed and streams.error:
            self._steps.notify(Status(entry.id, "error", *streams.error))
        elif entry.windowed and streams.reading:
            self._steps.notify(Status(entry.id, "live"))
        early: dict[str, list[Update | Release]] = dict(store.items(_EARLY, list[Update | Release]))
        store.clear(_EARLY)
        for deferred in chain.from_iterable(early.values()):
            if isinstance(deferred, Update):
                self._update(deferred)
            else:
                self._release(deferred)
        self._start(entry)

    def _detach(self, message: Detach) -> None:
        entry = self._table.plans[message.plan]
        unused = self._table.detach(entry)
        self._steps.add(Step(uninstall=unused, notices=[message] if entry.queries else [message, Retire(entry.id)]))
        if entry.queries:
            return
        self._steps.stop_prefilters()
        if entry.windowed:
            self._table.release([name for name in self._table.operands if name not in entry.awaits])
            self._drop_unused(list(self._table.operands), entry.inputs)
        else:
            self._drop_unused(list(entry.awaits), entry.inputs)

    def _start(self, entry: PlanEntry) -> None:
        """Activate the plan if all its inputs are there, and end it if they are all complete."""
        if not entry.active:
            if not all(name in self._table.operands for name in entry.awaits):
                return
            step = Step(install=self._table.activate(entry), notices=[Activate(entry.id)])
            if entry.windowed:
                plan = self._table.plan(entry.id)
                matched = {source.id for source in plan.inputs if isinstance(source, Matched)}
                for operand in (operand for operand in plan.operands if operand.input in matched):
                    self._table.load(operand)
                    step.loads[operand.id] = []
            self._steps.add(step)
            while self._backlog:
                self._advance(self._backlog.pop())
        self._end_if_finite(entry)

    def _end_if_finite(self, entry: PlanEntry) -> None:
        if self._sources.streams.ended:
            self._open_prefilters()
        if not entry.polled and (not entry.windowed or self._sources.streams.ended):
            self._steps.notify(End(entry.id))

    # Polled and static inputs

    def _defer(self, message: Update | Release) -> None:
        """The family has no plan, so this message either overtook an `Attach` or came after the last `Detach`.

        It waits for the `Attach`, unless the input's last `Release` shows that none is coming.
        """
        store = self.context.store
        if isinstance(message, Release) and message.last:
            store.delete(_EARLY, message.input)
            self._release(message)
        else:
            early: list[Update | Release] = store.get(_EARLY, message.input, list[Update | Release]) or []
            store.put(_EARLY, message.input, [*early, message])

    def _update(self, update: Update) -> None:
        for operand, _ in update.loads:
            self._table.load(operand)
        if update.changes or update.loads:
            self._steps.add(Step(update.changes, {operand.id: rows for operand, rows in update.loads}))
        if update.loads:
            for entry in self._table.readers(update.input):
                if not entry.active:
                    self._start(entry)
        if update.failures or self._sources.is_failing(update.input):
            before = [(entry, self._sources.failures(entry)) for entry in self._table.readers(update.input)]
            self._sources.set_input(update.input, update.failures)
            self._notify_changes(before)
        for source, advice in update.advice.items():
            live = filter(self._sources.is_live, self._table.readers(update.input))
            self._steps.notify(*(Status(entry.id, "live", source, advice) for entry in live))

    def _release(self, release: Release) -> None:
        operands = self._table.operands_of(release.input) if release.last else release.operands
        self._table.release(operands)
        if release.last:
            self._sources.release_input(release.input)
        self._drop_unused(operands, (release.input,))

    def _drop_unused(self, operands: list[str], inputs: tuple[str, ...]) -> None:
        if dropped := self._table.drop_unused(operands):
            self._steps.add(Step(loads={name: [] for name in dropped}))
        for name in inputs:
            if not self._table.is_read(name):
                self._sources.drop_if_released(name)

    def _notify_changes(self, before: list[tuple[PlanEntry, dict[str, str]]]) -> None:
        self._steps.notify(*(status for entry, known in before for status in self._sources.changes(entry, known)))

    # Windows. A windowed family has at most one plan.

    def _follow_windows(self, outputs: Iterable[FromWindows]) -> None:
        for output in outputs:
            match output:
                case Slides():
                    self._slides(output)
                case Health():
                    self._stream_health(output)
                case Unlistened():
                    self._forget_streams()
            self._flush()

    def _slides(self, slides: Slides) -> None:
        entry, started = next(iter(self._table.plans.values()), None), not self._sources.streams.reading
        if started or slides.ended:
            before = self._sources.failures(entry) if entry else {}
            self._sources.set_reading(slides.ended)
            if entry and started:
                self._steps.notify(Status(entry.id, "live"), *self._sources.changes(entry, before))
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
            self._steps.add(Step({**slide.changes}, window_end=slide.end))

    def _reload_probers(self, rows: dict[str, Rows]) -> None:
        """After a recovery, give the probers back what they held. Before the plan starts they hold nothing."""
        if (prefilters := self._steps.prefilters) and any(entry.active for entry in self._table.plans.values()):
            self._steps.add(Step(loads={operand: rows.get(operand, []) for operand in prefilters.probed()}))

    def _open_prefilters(self) -> None:
        """Release all held rows: ended windows cannot give them back, and a poll may still bring one a partner."""
        if (prefilters := self._steps.prefilters) and any(entry.polled for entry in self._table.plans.values()):
            self._steps.add(Step(prefilters.open()))

    def _stream_health(self, health: Health) -> None:
        if self._sources.streams.error:
            return
        before = [(entry, self._sources.failures(entry)) for entry in self._table.plans.values()]
        self._sources.set_stream(health)
        if health.state == "error":
            self._steps.notify(*(Status(entry.id, "error", health.source, health.message) for entry, _ in before))
        self._notify_changes(before)

    def _forget_streams(self) -> None:
        self._open_prefilters()
        self._sources.forget_streams()
        while self._backlog:
            self._backlog.pop()
