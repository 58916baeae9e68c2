"""Result, by family: sums the buckets of each step, finishes the algebra, and makes the events.

Invariant: each event leads from one true result to the next. It follows a step that every bucket has finished,
and waits while a dependent clause lags behind the rest of its plan. Equal plans are evaluated and rendered once.
"""

from collections.abc import Collection

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import OWN_SOURCE
from sparqlwatch.model.rows import ZSet, negate
from sparqlwatch.operators.circuit import CircuitError
from sparqlwatch.operators.circuit.tables import Tables
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.barrier import Barrier
from sparqlwatch.operators.results.messages import (
    Activate,
    Attach,
    Body,
    Detach,
    Emit,
    End,
    Lookup,
    Notice,
    Outcome,
    Retire,
    Status,
    ToResult,
)
from sparqlwatch.operators.results.outbox import Member, Outbox
from sparqlwatch.operators.results.plan_result import Progress, Standing, Terms
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage

_HEARTBEAT = 1000
"""Under at-least-once delivery, an alarm this often wakes a quiet family after a recovery."""


class Result(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        store = context.store
        self._barrier, self._outbox = Barrier(store), Outbox(context)
        self._tables = Tables(store, context.settings.limits)
        self._failed: dict[str, str] = dict(store.items("failed", str))
        self._plans: dict[str, Standing] = {}
        members: dict[str, Member] = dict(store.items("member", Member))
        self._members = {member.id: member for member in members.values()}
        self._resynchronise = context.settings.kafka.delivery == "at-least-once"
        terms: Terms
        for name, terms in store.items("terms", Terms):
            progress: Progress = store.get("progress", name, Progress) or Progress()
            self._plans[name] = Standing(context, self._tables.circuit, name, terms, progress)
        for member in self._members.values():
            self._plans[member.plan].members[member.id] = member
        for plan in self._plans.values():
            if plan.progress.installed:
                self._install(plan, ask=self._resynchronise)
            if self._resynchronise and plan.progress.published and not plan.progress.error:
                self._outbox.post(plan.members.values(), self._snapshot(plan, plan.members.values()))
        self.on_timer()

    def on_timer(self) -> None:
        self._outbox.flush()
        if self._resynchronise and self._plans:
            self.context.wake_at(self.context.now() + _HEARTBEAT)

    def on_message(self, message: ToResult) -> None:
        if isinstance(message, Lookup):
            self._look_up(message)
            return
        for outcome in self._barrier.complete(message):
            self._apply(outcome)
        self._tables.save()
        self.on_timer()

    def on_abort(self, message: ToResult, cause: str) -> None:
        for plan in self._plans.values():
            self._fail(plan, cause)

    def _look_up(self, lookup: Lookup) -> None:
        bodies = []
        if member := self._members.get((lookup.query, lookup.epoch)):
            plan = self._plans[member.plan]
            if plan.progress.published and not plan.progress.error:
                bodies.append(self._snapshot(plan, [member]))
        self.context.send(Stage.PUBLISH, lookup.query, Emit(lookup.epoch, bodies, request=lookup.request))

    def _apply(self, outcome: Outcome) -> None:
        for fragment, cause in outcome.failures.items():
            self._fail_fragment(fragment, cause)
        inputs = {name: rows for name, rows in outcome.changes.items() if name not in self._failed}
        changes, failures = self._tables.push(inputs)
        for root, cause in failures.items():
            self._fail(self._plans[root.partition("/")[0]], cause)
        touched = self._plans if outcome.window_end is not None else {root.partition("/")[0]: 0 for root in changes}
        for name in touched:
            if self._plans[name].progress.installed:
                self._advance(self._plans[name], changes, outcome.window_end)
        for notice in outcome.notices:
            self._heed(notice)
        for fragment in outcome.uninstalled:
            self._drop_rows(fragment)
            self._failed.pop(fragment, None)
            self.context.store.delete("failed", fragment)

    def _advance(self, plan: Standing, changes: dict[str, ZSet], window_end: int | None) -> None:
        progress, report, members = plan.progress, plan.terms.report, plan.members.values()
        try:
            plan.ask(changes)
        except UserError as error:
            self._fail(plan, f"too many keys for a bind join: {error}")
            return
        if window_end is not None:
            progress.window_end = window_end
            plan.save()
        if not progress.published:
            if plan.settled() and (progress.window_end is not None or not plan.terms.windowed):
                plan.publish()
                plan.save()
                self._welcome(plan, members)
            return
        removed, added = plan.advance(changes.get(plan.id, {}))
        if report == "rstream":
            if window_end is not None:
                self._outbox.post(members, self._snapshot(plan, members))
            return
        removed, added = [] if report == "istream" else removed, [] if report == "dstream" else added
        if removed or added:
            self._outbox.post(members, self._outbox.body("change", members, removed, added, progress.window_end))

    def _heed(self, notice: Notice) -> None:
        match notice:
            case Attach():
                self._attach(notice)
            case Detach(query, epoch) if (query, epoch) in self._members:
                self._close(self._members[query, epoch])
            case Activate(name):
                self._activate(self._plans[name])
            case Status(name, "error", source, message):
                self._fail(self._plans[name], message or "failed", source)
            case Status(name, state, source, message, only) if not self._plans[name].progress.error:
                members = self._plans[name].members
                chosen = members.values() if only is None else [members[only]]
                self._outbox.status(chosen, state, source, message)
            case End(name):
                for member in [member for member in self._plans[name].members.values() if member.close_at_end]:
                    self._close(member)
            case Retire(name):
                self._plans.pop(name).uninstall()
                self.context.store.delete("terms", name)
                self.context.store.delete("progress", name)

    def _attach(self, notice: Attach) -> None:
        member = Member.of(notice.registration)
        if member.plan not in self._plans:
            terms = Terms.of(notice.registration)
            self.context.store.put("terms", member.plan, terms)
            self._plans[member.plan] = Standing(self.context, self._tables.circuit, member.plan, terms, Progress())
        plan = self._plans[member.plan]
        plan.members[member.id] = self._members[member.id] = member
        self.context.store.put("member", "/".join(member.id), member)
        if plan.progress.error:
            self._outbox.status([member], "error", *plan.progress.error)
        elif plan.progress.published:
            self._welcome(plan, [member])

    def _activate(self, plan: Standing) -> None:
        for fragment in plan.terms.fragments:
            if fragment in self._failed:
                self._fail(plan, self._failed[fragment])
        if not plan.progress.error:
            self._install(plan, ask=True)
        if plan.progress.installed:
            self._advance(plan, {}, None)
            if not plan.progress.published:
                plan.save()

    def _install(self, plan: Standing, ask: bool) -> None:
        try:
            plan.install()
            if ask:
                plan.ask()
        except (CircuitError, UserError) as error:
            self._fail(plan, str(error))

    def _welcome(self, plan: Standing, members: Collection[Member]) -> None:
        self._outbox.post(members, self._snapshot(plan, members))
        self._outbox.status(members, "live", None, None)

    def _snapshot(self, plan: Standing, members: Collection[Member]) -> Body:
        rows = [] if plan.terms.report == "dstream" else plan.snapshot()
        return self._outbox.body("snapshot", members, [], rows, plan.progress.window_end)

    def _close(self, member: Member) -> None:
        del self._members[member.id], self._plans[member.plan].members[member.id]
        self.context.store.delete("member", "/".join(member.id))
        self._outbox.post([member], render.body("closed"))

    def _fail_fragment(self, fragment: str, cause: str) -> None:
        self._failed[fragment] = cause
        self.context.store.put("failed", fragment, cause)
        for plan in self._plans.values():
            if fragment in plan.terms.fragments:
                self._fail(plan, cause)
        self._drop_rows(fragment)

    def _fail(self, plan: Standing, cause: str, source: str | None = None) -> None:
        if not plan.progress.error:
            plan.uninstall()
            plan.progress.error = source or OWN_SOURCE, cause
            plan.save()
            self.context.count("failed_queries", len(plan.members))
            self._outbox.status(plan.members.values(), "error", *plan.progress.error)

    def _drop_rows(self, fragment: str) -> None:
        """No plan reads the fragment any longer."""
        if rows := self._tables.circuit.table(fragment):
            self._tables.push({fragment: negate(rows.items())})
