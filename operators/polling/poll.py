"""Poll one endpoint's clauses, and tell diff what is new.

Polls in flight are not state: after a recovery they are still due, and are made again.

The operator is keyed by endpoint, so budgets, caps and rates hold at any parallelism.
"""

import logging
from collections.abc import Iterable

import msgspec
from msgspec import Struct

from sparqlwatch.model.commands import Ask
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.reports import Channel, EndpointReport
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.polling.batch import Batch
from sparqlwatch.operators.polling.batches import Batches
from sparqlwatch.operators.polling.client import BusyError, MergedLiteralsError, OpenClient, TooManyRowsError, Version
from sparqlwatch.operators.polling.merging import Member
from sparqlwatch.operators.polling.messages import ToPoll, Wake, Watch
from sparqlwatch.operators.polling.migration import migrate
from sparqlwatch.operators.polling.readings import Held
from sparqlwatch.operators.polling.scheduler import BudgetUse, Scheduler
from sparqlwatch.operators.polling.tasks import Task, Tasks
from sparqlwatch.operators.polling.widening import Widening
from sparqlwatch.operators.polling.workers import Attempt, Workers
from sparqlwatch.operators.runtime.stage import Context, Logic

_REPORT_INTERVAL = 1000
_WARNING_INTERVAL = 600_000
_SOONEST_CHECK, _LATEST_CHECK = 2, 10
"""Milliseconds between checks for a finished poll. Only the timer may take its answer, and each check is a call."""
_CHECKS_FOR_EACH_POLL = 4
"""A poll that is as slow as the last one is checked about this often."""
_WAIT_FOR_EACH_EXTRA_MS = 100
"""The pause grows by a millisecond for each so many that the newest poll has run."""
_log = logging.getLogger(__name__)


class _Endpoint(Struct, array_like=True):
    spending: BudgetUse
    polls: int = 0
    failures: int = 0
    paused_until: int = 0
    cause: str = ""
    """Of the latest failure."""


class Poll(Logic):
    def __init__(self, context: Context, client: OpenClient) -> None:
        super().__init__(context)
        settings = context.settings.polling
        profile = settings.profile(context.key)
        self._endpoint = context.store.get("endpoint", "", _Endpoint) or _Endpoint(BudgetUse())
        self._name = mask(context.key)
        self._report_key = f"endpoint/{self._name}" + f"#{fingerprint(context.key)[:8]}" * (self._name != context.key)
        if migrate(context.store) and self._name != context.key:
            context.write(Channel.STATUS, f"endpoint/{context.key}", None)  # That release's key has the secret in it.
        self._scheduler = Scheduler(profile, self._endpoint.spending)
        sketch = self._scheduler.policy.needs_distance
        self._workers = Workers(client(context.key, settings), context.key, profile.rate, sketch)
        self._tasks = Tasks(context)
        self._batches = Batches(context.store, self._tasks, self._scheduler)
        self._widening = Widening(self._batches, self._scheduler)
        self._running: dict[str, tuple[Batch, int]] = {}
        """Each with its start, in the order of starting."""
        self._arrived: list[Attempt] = []
        """Those that have ended, and whose rows are on their way to diff."""
        self._last_cost = 0.0
        self._unreported, self._report_at, self._gauge_at, self._warn_at = True, 0, 0, 0

    def on_message(self, message: ToPoll) -> None:
        if isinstance(message, Wake):
            self._batches.wake(filter(None, map(self._tasks.get, message.clauses)), self.context.now())
        else:
            self._watch(message)
        self.on_timer()

    def on_timer(self) -> None:
        if not self._tasks:
            return
        now = self.context.now()
        while self._workers.finished:
            self._arrived.append(self._workers.finished.popleft())
        for attempt in self._arrived.copy():
            if all(map(self._tasks.send_ahead, attempt.readings)):
                self._arrived.remove(attempt)
                self._finish(attempt, now)
                self.context.store.put("endpoint", "", self._endpoint)
                self._unreported = True
        if now >= self._endpoint.paused_until:
            while (name := self._scheduler.take(now)) is not None:
                self._start(self._batches[name], now)
        if self._unreported and now >= self._report_at:
            self._report(now)
        if now >= self._gauge_at:
            self._gauge_at = now + _REPORT_INTERVAL
            self.context.gauge("staleness_ms", now - (self._batches.oldest_answer() or now))
        self.context.set_timer(self._next_timer(now))

    def close(self) -> None:
        self._workers.close()

    def _watch(self, message: Watch | Ask) -> None:
        task = self._tasks.get(message.clause.id)
        if isinstance(message, Ask):
            intervals = {message.interval: 1} if message.keys else {}
        else:
            intervals = dict(task.intervals) if task else {}
            intervals[message.interval] = intervals.get(message.interval, 0) + message.queries
            intervals = {interval: queries for interval, queries in intervals.items() if queries > 0}
        if intervals:
            before = task and (task.interval, task.keys_digest)
            task = task or self._tasks.create(message.clause)
            self._tasks.set_intervals(task, intervals)
            if isinstance(message, Ask):
                self._tasks.set_keys(task, message.keys)
            if before != (task.interval, task.keys_digest):
                self._batches.touch(task)
                self._widening.add(task)
                if task.interval.woken:  # The feed may have shown a change just before, which the endpoint still lacks.
                    self._batches.wake([task], self.context.now())
            self._send_pause([task], self.context.now())
        elif task:
            self._forget(task)
        self._unreported = True

    def _forget(self, task: Task) -> None:
        self._batches.remove(task)
        self._widening.remove(task.clause.id)
        self._tasks.forget(task.clause.id)
        if not self._tasks:
            self.context.store.clear("endpoint")
            self.context.gauge("staleness_ms", 0)
            self.context.write(Channel.STATUS, self._report_key, None)

    def _start(self, batch: Batch, now: int) -> None:
        self._workers.paused = False
        self._batches.start(batch, now)
        self._running[batch.name] = batch, now
        settled = {
            name: task.told.summary
            for name, task in batch.members.items()
            if task.told.summary and task.is_settled and name not in batch.newcomers
        }
        known = batch.record.version if len(settled) == len(batch.members) else Version()
        request = batch.make_request(self._scheduler.profile.block_size)
        hashes = {name: task.hashes for name, task in batch.members.items() if task.hashes and task.told.summary}
        self._workers.start(Attempt(batch.name, request, Held(settled, hashes), known, now))

    def _finish(self, attempt: Attempt, now: int) -> None:
        batch, _ = self._running.pop(attempt.batch)
        self._scheduler.settle(batch.name, now, attempt.cost)
        self._last_cost = attempt.cost
        if attempt.withheld:
            self._batches.finish(batch, None)
            return
        self._endpoint.polls += 1
        self.context.count("polls")
        if attempt.is_own_fault:
            self._divide(batch, attempt, now)
        elif attempt.error:
            self._fail(batch, attempt, now)
        else:
            self._answer(batch, attempt, now)

    def _divide(self, batch: Batch, attempt: Attempt, now: int) -> None:
        """No query is told: its own clause may be fine."""
        self.context.count("merges_undone")
        self._batches.finish(batch, None)
        if batch.is_wide:
            self._widening.give_up(batch, now, prompt=True)
        elif isinstance(attempt.error, MergedLiteralsError):
            self._batches.merges_literals = False
            self._batches.scatter(batch, prompt=True)
        else:
            if isinstance(attempt.error, TooManyRowsError):
                self._widening.after_too_many_rows(batch, attempt.error.rows, attempt.cost)
            self._batches.split(batch)

    def _fail(self, batch: Batch, attempt: Attempt, now: int) -> None:
        endpoint, history = self._endpoint, batch.record.history
        endpoint.failures += 1
        endpoint.cause = str(attempt.error)
        self.context.count("poll_failures")
        self._scheduler.failed(history, batch.interval, now)
        history.prompt = False
        for member in attempt.request.members:
            if task := batch.members.get(member.clause.id):
                self._tasks.tell_failure(task, member, endpoint.cause)
        if isinstance(attempt.error, BusyError) and attempt.error.wait:
            history.retry = now + attempt.error.wait
        self._batches.finish(batch, None)
        if isinstance(attempt.error, BusyError):
            endpoint.paused_until = max(endpoint.paused_until, history.retry)
            self._workers.paused = True
            self._send_pause(self._tasks.values(), now)

    def _answer(self, batch: Batch, attempt: Attempt, now: int) -> None:
        record, history = batch.record, batch.record.history
        batch.newcomers.clear()
        self._batches.answer_wakes(batch, attempt.started)
        changes = [0.0] if attempt.held.settled else []
        for reading in attempt.readings:
            if task := batch.members.get(reading.member.clause.id):
                change = self._tasks.tell_answer(task, reading, (attempt.started, history.last))
                changes += [] if change is None else [change]
        history.unconfirmed = any(task.is_unconfirmed for task in batch.members.values())
        learnt = None if history.unconfirmed and not any(changes) else max(changes, default=None)
        self._scheduler.answered(history, attempt.started, attempt.cost, attempt.requests, learnt)
        record.version = Version() if batch.outdated else attempt.version
        record.limit = record.limit and record.limit.after_success(self._scheduler.profile.block_size)
        # A pause may have been told meanwhile to a member whose rows were not dealt.
        history.prompt = any(
            not task.told.summary and not task.is_unconfirmed for task in batch.members.values() if not task.is_new
        )
        self._batches.finish(batch, now)
        if batch.members and batch.is_resting:
            self._widening.after_answer(batch, now)
            self._batches.fill_others(batch)

    def _send_pause(self, tasks: Iterable[Task], now: int) -> None:
        """A pause fails the clauses that wait for a first answer, and all if it passes the staleness bound."""
        if (left := self._endpoint.paused_until - now) > 0:
            for task in tasks:
                if task.is_new or left > self._scheduler.profile.max_staleness:
                    self._tasks.tell_failure(
                        task, Member(task.clause, task.keys, task.keys_digest), self._endpoint.cause
                    )

    def _next_poll(self, now: int) -> int | None:
        due = self._scheduler.next_time(now)
        return None if due is None else max(due, self._endpoint.paused_until)

    def _next_timer(self, now: int) -> int:
        if self._arrived:
            return now
        if self._running:
            waited = max(now - next(reversed(self._running.values()))[1], 0)
            pause = _SOONEST_CHECK + self._last_cost // _CHECKS_FOR_EACH_POLL + waited // _WAIT_FOR_EACH_EXTRA_MS
            return now + min(int(pause), _LATEST_CHECK)
        due = self._next_poll(now)
        assert due is not None
        return min(due, self._report_at) if self._unreported else due

    def _report(self, now: int) -> None:
        context, endpoint = self.context, self._endpoint
        paused, shortfall, due = now < endpoint.paused_until, self._scheduler.shortfall(), self._next_poll(now)
        if shortfall and now >= self._warn_at:
            self._warn_at = now + _WARNING_INTERVAL
            _log.warning("%s: %s", self._name, shortfall)
        report = EndpointReport(
            endpoint=self._name,
            state="paused" if paused else "failing" if self._tasks.failing else "live",
            clauses=len(self._tasks),
            batches=len(self._batches),
            polls=endpoint.polls,
            failures=endpoint.failures,
            budget_used=self._scheduler.budget_used(now),
            next_poll=format_instant(due or now),
            message="; ".join(filter(None, [endpoint.cause if paused or self._tasks.failing else None, shortfall]))
            or None,
        )
        context.write(Channel.STATUS, self._report_key, msgspec.json.encode(report))
        self._unreported, self._report_at = False, now + _REPORT_INTERVAL
