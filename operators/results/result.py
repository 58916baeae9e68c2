"""Result, by family: sums the buckets of each step, finishes the algebra, and makes the events.

Invariant: each event leads from one true result to the next. It follows a step that every bucket has finished,
and waits while a dependent clause lags behind the rest of its plan. Equal plans are evaluated and rendered once.

This stage has the clock for filters on NOW: the end of the last window if the family has windows, or else the present.
"""

from collections.abc import Collection

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import OWN_SOURCE
from sparqlwatch.model.rows import ZSet
from sparqlwatch.operators.circuit import CircuitError
from sparqlwatch.operators.circuit.tables import Tables
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.barrier import Barrier
from sparqlwatch.operators.results.messages import (
    Activate,
    Attach,
    Detach,
    Emit,
    End,
    Lookup,
    Notice,
    Outcome,
    Regroup,
    Repeat,
    Retire,
    Status,
    ToResult,
)
from sparqlwatch.operators.results.outbox import Event, Outbox, Recipient
from sparqlwatch.operators.results.plan_result import Definition, PlanResult, Progress
from sparqlwatch.operators.results.window_ends import WindowEnds
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage


class Result(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        store = context.store
        self._barrier, self._outbox = Barrier(store), Outbox(context)
        self._tables = Tables(store, context.settings.limits)
        self._failed: dict[str, str] = dict(store.items("failed", str))
        self._plans: dict[str, PlanResult] = {}
        self._ends = WindowEnds(store)
        recipients: dict[str, Recipient] = dict(store.items("member", Recipient))
        self._recipients = {recipient.id: recipient for recipient in recipients.values()}
        at_least_once = context.settings.kafka.delivery == "at-least-once"
        definition: Definition
        for name, definition in store.items("terms", Definition):
            progress: Progress = store.get("progress", name, Progress) or Progress()
            plan = self._plans[name] = PlanResult(context, self._tables.circuit, name, definition, progress)
            self._migrate(plan)
            self._ends.add(plan)
        for recipient in self._recipients.values():
            self._plans[recipient.plan].recipients[recipient.id] = recipient
        for plan in self._plans.values():
            lost = plan.progress.losses != context.settings.found.losses
            if lost:
                plan.progress.losses = context.settings.found.losses
                plan.save()
            if plan.progress.installed:
                self._install(plan, ask=at_least_once)
            if (lost or at_least_once) and plan.progress.published and not plan.progress.error:
                self._outbox.post(plan.recipients.values(), self._snapshot(plan))
        self.on_timer()

    def on_timer(self) -> None:
        clock = self._tables.circuit.clock
        if (due := clock.next_time()) is not None and (now := self._present()) is not None:
            if due <= now:
                self._apply(Outcome())
            if (due := clock.next_time()) is not None:
                self.context.set_timer(due)
        self._tables.save()
        self._outbox.flush()

    def on_message(self, message: ToResult) -> None:
        if isinstance(message, Lookup):
            self._look_up(message)
        elif isinstance(message, Repeat):
            self._repeat(message)
        else:
            for outcome in self._barrier.complete(message):
                self._apply(outcome)
        self.on_timer()

    def on_abort(self, message: ToResult, cause: str) -> None:
        for plan in self._plans.values():
            self._fail(plan, cause)
        self._outbox.flush()

    def _migrate(self, plan: PlanResult) -> None:
        """In release fd4679d a windowed plan was alone in its family, and kept the end of its last window."""
        if plan.definition.windowed and plan.progress.installed and plan.progress.group is None:
            if plan.progress.window_end is not None:
                self._ends.save(0, plan.progress.window_end)
            plan.progress.group, plan.progress.window_end = 0, None
            plan.save()

    def _present(self) -> int | None:
        """None for a family with windows."""
        plan = next(iter(self._plans.values()), None)
        return None if plan is None or plan.definition.windowed else self.context.now()

    def _look_up(self, lookup: Lookup) -> None:
        nothing = Emit(lookup.epoch, request=lookup.request)
        if (recipient := self._recipients.get((lookup.query, lookup.epoch))) is None:
            self.context.send(Stage.PUBLISH, lookup.query, nothing)
        elif (plan := self._plans[recipient.plan]).progress.published and not plan.progress.error:
            self._outbox.post([recipient], self._snapshot(plan), lookup.request)
        else:
            self._outbox.send(recipient, nothing)

    def _repeat(self, repeat: Repeat) -> None:
        """The keys of a bind join may be among the lost records, so one of the plan's queries has them sent again."""
        if recipient := self._recipients.get((repeat.query, repeat.epoch)):
            plan = self._plans[recipient.plan]
            if plan.progress.installed and recipient is next(iter(plan.recipients.values())):
                plan.ask()
            self._outbox.send(recipient, repeat)
        else:
            self.context.send(Stage.PUBLISH, repeat.query, repeat)

    def _apply(self, outcome: Outcome) -> None:
        for subplan, cause in outcome.failures.items():
            self._fail_subplan(subplan, cause)
        if outcome.window_end is not None:
            self._tables.circuit.unpack()
        inputs = {name: rows for name, rows in outcome.changes.items() if name not in self._failed}
        changes, failures = self._tables.push(inputs, self._present() or outcome.window_end)
        for root, cause in failures.items():
            self._fail(self._plans[root.partition("/")[0]], cause)
        touched = dict.fromkeys(root.partition("/")[0] for root in changes)
        if outcome.window_end is not None:
            touched |= dict.fromkeys(self._ends.close(outcome.group, outcome.window_end))
        for name in touched:
            if self._plans[name].progress.installed:
                self._advance(self._plans[name], changes, outcome.window_end)
        for notice in outcome.notices:
            self._apply_notice(notice)
        for subplan in outcome.uninstalled:
            self._tables.drop(subplan)
            self._failed.pop(subplan, None)
            self.context.store.delete("failed", subplan)

    def _advance(self, plan: PlanResult, changes: dict[str, ZSet], window_end: int | None) -> None:
        progress, report, recipients = plan.progress, plan.definition.report, plan.recipients.values()
        try:
            plan.ask(changes)
        except UserError as error:
            self._fail(plan, f"too many keys for a bind join, which --bind off avoids: {error}")
            return
        if not progress.published:
            if plan.settled() and (self._ends.of(plan) is not None or not plan.definition.windowed):
                plan.publish()
                plan.save()
                self._send_first_snapshot(plan, recipients)
            return
        removed, added = plan.advance(changes.get(plan.id, {}))
        if report == "rstream":
            if window_end is not None:
                self._outbox.post(recipients, self._snapshot(plan))
            return
        removed, added = [] if report == "istream" else removed, [] if report == "dstream" else added
        if removed or added:
            self._outbox.post(recipients, Event("change", removed, added, self._ends.of(plan)))

    def _apply_notice(self, notice: Notice) -> None:
        match notice:
            case Attach():
                self._attach(notice)
            case Detach(query, epoch) if (query, epoch) in self._recipients:
                self._close(self._recipients[query, epoch])
            case Activate(name, group):
                self._activate(self._plans[name], group)
            case Regroup(name, group):
                self._ends.move(self._plans[name], group)
                self._plans[name].save()
            case Status(name, "error", source, message):
                self._fail(self._plans[name], message or "failed", source)
            case Status(name, state, source, message, only) if not self._plans[name].progress.error:
                recipients = self._plans[name].recipients
                chosen = recipients.values() if only is None else [recipients[only]]
                self._outbox.status(chosen, state, source, message)
            case End(name):
                for recipient in [
                    recipient for recipient in self._plans[name].recipients.values() if recipient.close_at_end
                ]:
                    self._close(recipient)
            case Retire(name):
                self._ends.remove(self._plans[name])
                self._plans.pop(name).uninstall()
                self.context.store.delete("terms", name)
                self.context.store.delete("progress", name)

    def _attach(self, notice: Attach) -> None:
        recipient = Recipient.of(notice.registration)
        if recipient.plan not in self._plans:
            definition = Definition.of(notice.registration)
            self.context.store.put("terms", recipient.plan, definition)
            progress = Progress(losses=self.context.settings.found.losses)
            self._plans[recipient.plan] = PlanResult(
                self.context, self._tables.circuit, recipient.plan, definition, progress
            )
        plan = self._plans[recipient.plan]
        plan.recipients[recipient.id] = self._recipients[recipient.id] = recipient
        self.context.store.put("member", "/".join(recipient.id), recipient)
        if plan.progress.error:
            self._outbox.status([recipient], "error", *plan.progress.error)
        elif plan.progress.published:
            self._send_first_snapshot(plan, [recipient])

    def _activate(self, plan: PlanResult, group: int) -> None:
        if plan.definition.windowed:
            self._ends.move(plan, group)
            plan.save()
        for subplan in plan.definition.subplans:
            if subplan in self._failed:
                self._fail(plan, self._failed[subplan])
        if not plan.progress.error:
            self._install(plan, ask=True)
        if plan.progress.installed:
            self._advance(plan, {}, None)
            if not plan.progress.published:
                plan.save()

    def _install(self, plan: PlanResult, ask: bool) -> None:
        try:
            plan.install()
            if ask:
                plan.ask()
        except (CircuitError, UserError) as error:
            self._fail(plan, str(error))

    def _send_first_snapshot(self, plan: PlanResult, recipients: Collection[Recipient]) -> None:
        self._outbox.post(recipients, self._snapshot(plan))
        self._outbox.status(recipients, "live", None, None)

    def _snapshot(self, plan: PlanResult) -> Event:
        rows = [] if plan.definition.report == "dstream" else plan.snapshot()
        return Event("snapshot", [], rows, self._ends.of(plan))

    def _close(self, recipient: Recipient) -> None:
        del self._recipients[recipient.id], self._plans[recipient.plan].recipients[recipient.id]
        self.context.store.delete("member", "/".join(recipient.id))
        self._outbox.send(recipient, Emit(recipient.epoch, [render.body("closed")]))

    def _fail_subplan(self, subplan: str, cause: str) -> None:
        self._failed[subplan] = cause
        self.context.store.put("failed", subplan, cause)
        for plan in self._plans.values():
            if subplan in plan.definition.subplans:
                self._fail(plan, cause)
        self._tables.drop(subplan)

    def _fail(self, plan: PlanResult, cause: str, source: str | None = None) -> None:
        if not plan.progress.error:
            plan.uninstall()
            plan.progress.error = source or OWN_SOURCE, cause
            plan.save()
            self.context.count("failed_queries", len(plan.recipients))
            self._outbox.status(plan.recipients.values(), "error", *plan.progress.error)
