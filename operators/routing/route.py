"""Route, by family: slides the family's windows, and makes one sequence of steps of all the changes of its inputs.

Invariant: a plan is activated in one step, once each of its polled, live and static inputs has been loaded. Its windows
close only after that.
"""

from itertools import chain

from msgspec.structs import replace

from sparqlwatch.operators.join.messages import Step
from sparqlwatch.operators.results.messages import Activate, Attach, Detach, End, Retire, Status
from sparqlwatch.operators.routing.held_changes import HeldChanges
from sparqlwatch.operators.routing.messages import Commits, FeedEnded, FromFeed, Hold, Release, ToRoute, Update
from sparqlwatch.operators.routing.migration import migrate
from sparqlwatch.operators.routing.plan_table import PlanEntry, PlanTable
from sparqlwatch.operators.routing.source_states import SourceStates
from sparqlwatch.operators.routing.steps import StepSender
from sparqlwatch.operators.routing.windowed_plans import WindowedPlans
from sparqlwatch.operators.runtime.stage import Context, Logic
from sparqlwatch.operators.windows.messages import Advice, Arrivals, Begin, Health, Layout, Leave, SameClock, ToWindows
from sparqlwatch.operators.windows.windows import Windows

_EARLY = "early"


class Route(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._table = PlanTable(context.store)
        switch = migrate(context, self._table)
        self._windows = Windows(context)
        moves = self._windows.restore()
        self._sources = SourceStates(context.store, self._windows.is_reading)
        self._steps = StepSender(context, self._table.operands, self._windows.batches())
        self._windowed = WindowedPlans(context, self._windows, self._table, self._sources, self._steps)
        self._held = HeldChanges(context.store, self._table, self._sources)
        self._unadvised = set(self._table.plans)
        if switch:
            self._steps.add(replace(switch, moves=moves.get(0, [])))
        self._flush()

    def on_message(self, message: ToRoute) -> None:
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
            case Hold(plans):
                self._held.wait_for(plans)
            case FromFeed():
                if not self._held.holds(message):
                    self._from_feed(message)
            case _:
                self._from_stream(message)
        for held in self._held.released():
            self._from_feed(held)
        self._flush()

    def on_timer(self) -> None:
        self._windowed.follow(self._windows.resume())
        self._flush()

    def on_abort(self, message: ToRoute, cause: str) -> None:
        self._steps.notify(*(Status(name, "error", None, cause) for name in self._table.plans))
        self._flush()

    def _flush(self) -> None:
        self._steps.flush(*self._windows.take_ended())
        if self._is_empty:
            self._steps.forget_buckets()

    @property
    def _is_empty(self) -> bool:
        return not (self._table.plans or self._table.operands or self._windows.members)

    def _take_first(self, layout: Layout) -> None:
        """Prefilters need all the rows of their builders, so only a family's first plan has them."""
        self._steps.fix_buckets(layout.buckets, spreadable=False)
        self._steps.prefilters.start(layout.plan, layout.prefilters)

    # Plans

    def _attach(self, message: Attach) -> None:
        registration, store = message.registration, self.context.store
        plan = registration.plan
        if not plan.windows:
            self._steps.fix_buckets(plan.buckets, any(operand.spreadable for operand in plan.operands))
        elif self._is_empty:
            self._take_first(Layout.of(registration))
        entry = self._table.attach(plan)
        self._steps.notify(message)
        if entry.windowed:
            self._windowed.attach(entry)
            self._unadvised.add(entry.id)
        else:
            self._steps.notify(*self._sources.changes(entry, {}, (registration.query, registration.epoch)))
        early: dict[str, list[Update | Release]] = dict(store.items(_EARLY, list[Update | Release]))
        store.clear(_EARLY)
        for deferred in chain.from_iterable(early.values()):
            if isinstance(deferred, Update):
                self._update(deferred)
            else:
                self._release(deferred)
        self._start(entry)

    def _detach(self, message: Detach) -> None:
        """A windowed plan may have gone already, when it left a stream."""
        if (entry := self._table.plans.get(message.plan)) is None:
            return
        unused = self._table.detach(entry)
        self._steps.add(Step(uninstall=unused, notices=[message] if entry.queries else [message, Retire(entry.id)]))
        if not entry.queries:
            self._unadvised.discard(entry.id)
            if entry.windowed:
                self._windowed.detach(entry)
            self._drop_unused([*entry.awaits, *entry.window_operands], entry.inputs)

    def _start(self, entry: PlanEntry) -> None:
        """Activate the plan if all its inputs are there, and end it if they are all complete."""
        if not entry.active and all(name in self._table.operands for name in entry.awaits):
            if entry.windowed:
                self._windowed.start(entry)
            else:
                self._steps.add(Step(install=self._table.activate(entry), notices=[Activate(entry.id)]))
        if entry.active and not (entry.polled or entry.windowed):
            self._steps.notify(End(entry.id))

    # Streams

    def _from_stream(self, message: ToWindows) -> None:
        windowed = self._windowed
        match message:
            case Arrivals():
                if message.batch:
                    self._steps.deliveries.add(message.batch)
                windowed.follow(self._windows.receive(message))
            case Begin():
                if self._is_empty:
                    self._take_first(message.layout)
                if entry := windowed.begin(message):
                    self._start(entry)
            case SameClock():
                self._windows.unite_clocks(message)
            case Health():
                before = [(entry, self._sources.failures(entry)) for entry in self._table.plans.values()]
                self._sources.set_stream(message)
                if message.state == "error":
                    windowed.follow([self._windows.fail(message.source, message.message)])
                else:
                    self._notify_changes(before)
            case Advice(source, advice):
                live = [name for name in self._unadvised if self._sources.is_live(self._table.plans[name])]
                self._steps.notify(*(Status(name, "live", source, advice) for name in live))
                self._unadvised.difference_update(live)
            case Leave(query, epoch, name):
                self._detach(Detach(query, epoch, name))
                windowed.leave(self._windows.members[name])

    # Feeds

    def _from_feed(self, message: FromFeed) -> None:
        match item := message.item:
            case Update():
                self._update(item)
            case Commits(transactions):
                for changes in transactions:
                    self._steps.add(Step(changes))
            case Release():
                self._release(item)
            case FeedEnded(plans, source, error):
                for entry in filter(None, map(self._table.plans.get, plans)):
                    if error:
                        self._steps.notify(Status(entry.id, "error", source, error))
                    elif self._table.end_feed(entry):
                        (self._windowed.attach if entry.windowed else self._start)(entry)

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
            for entry in self._table.inactive_readers(update.input):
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
