"""Poll one endpoint's clauses, and tell diff what is new.

Invariant: for each clause, diff is sent a complete answer or a failure exactly when that differs from what it
was last sent, and is confirmed. What it was sent is recorded in the same call, so a checkpoint holds both or
neither. Polls in flight are not state: after a recovery they are still due, and are made again.

The operator is keyed by endpoint, so budgets, caps and rates hold at any parallelism.
"""

import logging
from collections import OrderedDict
from collections.abc import Iterable

import msgspec
from msgspec import Struct

from sparqlwatch.model.commands import Ask
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.reports import Channel, EndpointReport
from sparqlwatch.model.rows import Row
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.polling.client import BusyError, OpenClient, Version
from sparqlwatch.operators.polling.confirmation import Standing
from sparqlwatch.operators.polling.messages import Answer, Failure, Forget, ToPoll
from sparqlwatch.operators.polling.scheduler import BudgetUse, Scheduler
from sparqlwatch.operators.polling.summary import distance
from sparqlwatch.operators.polling.tasks import Task, Tasks
from sparqlwatch.operators.polling.workers import Attempt, Workers
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage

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
    masked: bool = False
    """False in the state of release fd4679d, whose reports have the URL with its secrets as their key."""


class Poll(Logic):
    def __init__(self, context: Context, client: OpenClient) -> None:
        super().__init__(context)
        settings = context.settings.polling
        profile = settings.profile(context.key)
        self._endpoint = context.store.get("endpoint", "", _Endpoint) or _Endpoint(BudgetUse(), masked=True)
        self._name = mask(context.key)
        self._report_key = f"endpoint/{self._name}" + f"#{fingerprint(context.key)[:8]}" * (self._name != context.key)
        if not self._endpoint.masked and self._name != context.key:
            context.write(Channel.STATUS, f"endpoint/{context.key}", None)
        self._endpoint.masked = True
        self._scheduler = Scheduler(profile, self._endpoint.spending)
        sketch = self._scheduler.policy.needs_distance
        self._workers = Workers(client(context.key, settings), context.key, profile.rate, sketch)
        self._tasks = Tasks(context.store)
        self._running: dict[str, tuple[Task, bytes, int]] = {}
        """The task, the digest of the keys that were sent, and the start, in the order of starting."""
        self._failing = {name for name, task in self._tasks.items() if task.progress.failed}
        self._answered: OrderedDict[str, int] = OrderedDict()
        """When each clause was last answered, oldest first."""
        self._last_cost = 0.0
        self._unreported, self._report_at, self._gauge_at, self._warn_at = True, 0, 0, 0
        for name, task in sorted(self._tasks.items(), key=lambda item: item[1].progress.history.last):
            self._schedule(task)
            if task.progress.history.last:
                self._answered[name] = task.progress.history.last

    def on_message(self, message: ToPoll) -> None:
        task = self._tasks.get(message.clause.id)
        if isinstance(message, Ask):
            intervals = {message.interval: 1} if message.keys else {}
        else:
            intervals = dict(task.intervals) if task else {}
            intervals[message.interval] = intervals.get(message.interval, 0) + message.queries
            intervals = {interval: queries for interval, queries in intervals.items() if queries > 0}
        if intervals:
            task = task or self._tasks.create(message.clause)
            self._tasks.set_intervals(task, intervals)
            if isinstance(message, Ask):
                self._tasks.set_keys(task, message.keys)
            self._send_pause([task], self.context.now())
            self._schedule(task)
        elif task:
            self._forget(message.clause.id)
        self._unreported = True
        self.on_timer()

    def on_timer(self) -> None:
        if not self._tasks:
            return
        now = self.context.now()
        if self._workers.finished:
            while self._workers.finished:
                self._finish(self._workers.finished.popleft(), now)
            self.context.store.put("endpoint", "", self._endpoint)
            self._unreported = True
        if now >= self._endpoint.paused_until:
            while (name := self._scheduler.take(now)) is not None:
                self._start(self._tasks[name], now)
        if self._unreported and now >= self._report_at:
            self._report(now)
        if now >= self._gauge_at:
            self._gauge_at = now + _REPORT_INTERVAL
            self.context.gauge("staleness_ms", now - next(iter(self._answered.values()), now))
        self.context.set_timer(self._next_timer(now))

    def close(self) -> None:
        self._workers.close()

    def _schedule(self, task: Task) -> None:
        if task.clause.id not in self._running:
            self._scheduler.put(task.clause.id, task.progress.history, task.interval)

    def _forget(self, name: str) -> None:
        self._tasks.delete(name)
        self._scheduler.remove(name)
        self._failing.discard(name)
        self._answered.pop(name, None)
        self.context.send(Stage.DIFF, name, Forget(self.context.key))
        if not self._tasks:
            self.context.store.clear("endpoint")
            self.context.gauge("staleness_ms", 0)
            self.context.write(Channel.STATUS, self._report_key, None)

    def _start(self, task: Task, now: int) -> None:
        self._workers.paused = False
        progress = task.progress
        known = progress.version if progress.keys == task.keys_digest else Version()
        self._running[task.clause.id] = (task, task.keys_digest, now)
        self._workers.start(Attempt(task.clause, task.keys, known, now))

    def _finish(self, attempt: Attempt, now: int) -> None:
        name, endpoint = attempt.clause.id, self._endpoint
        task, keys, _ = self._running.pop(name)
        self._scheduler.settle(name, now, attempt.cost)
        self._last_cost = attempt.cost
        current = self._tasks.get(name)
        if not attempt.withheld:
            endpoint.polls += 1
            self.context.count("polls")
            if attempt.error:
                self._count_failure(attempt, task, now)
            if current is task:
                task.progress.history.prompt = keys != task.keys_digest
                if attempt.error:
                    self._send_failure(task, attempt.keys, keys)
                else:
                    self._send_answer(task, attempt, keys, now)
                self._tasks.save_progress(task)
            if isinstance(attempt.error, BusyError):
                self._send_pause(self._tasks.values(), now)
        if current:
            self._schedule(current)

    def _count_failure(self, attempt: Attempt, task: Task, now: int) -> None:
        endpoint, history = self._endpoint, task.progress.history
        endpoint.failures += 1
        endpoint.cause = str(attempt.error)
        self.context.count("poll_failures")
        if task.progress.standing:
            task.progress.standing.differing = 0
        self._scheduler.failed(history, task.interval, now)
        if isinstance(attempt.error, BusyError):
            if attempt.error.wait:
                history.retry = now + attempt.error.wait
            endpoint.paused_until = max(endpoint.paused_until, history.retry)
            self._workers.paused = True

    def _send_pause(self, tasks: Iterable[Task], now: int) -> None:
        """A pause fails the clauses that wait for a first answer, and all if it passes the staleness bound."""
        if (left := self._endpoint.paused_until - now) > 0:
            for task in tasks:
                if task.progress.history.prompt or left > self._scheduler.profile.max_staleness:
                    self._send_failure(task, task.keys, task.keys_digest)

    def _send_failure(self, task: Task, keys: list[Row], digest: bytes) -> None:
        progress, context = task.progress, self.context
        self._failing.add(task.clause.id)
        if progress.summary or progress.keys != digest:
            progress.keys, progress.summary, progress.version = digest, None, Version()
            self._tasks.save_progress(task)
            failure = Failure(task.clause, context.key, context.now(), self._endpoint.cause, keys)
            context.send(Stage.DIFF, task.clause.id, failure)

    def _send_answer(self, task: Task, attempt: Attempt, keys: bytes, now: int) -> None:
        name, progress = task.clause.id, task.progress
        before = progress.summary if progress.keys == keys else None
        after = attempt.summary or before
        if after is None:
            # The answer is the known one, but diff was told of a pause meanwhile and needs the rows again.
            progress.history.prompt = True
            return
        standing, confirm = progress.standing, task.clause.confirm
        if standing is None or standing.keys != keys:
            standing = progress.standing = Standing(keys, after.digest)
        else:
            standing.count(after.digest, confirm)
        progress.history.unconfirmed = standing.digest != after.digest
        change = distance(before, after) if before and not progress.history.unconfirmed else None
        self._scheduler.answered(progress.history, attempt.started, attempt.cost, attempt.requests, change)
        self._answered[name] = now
        self._answered.move_to_end(name)
        if progress.history.unconfirmed:
            return
        progress.keys, progress.summary, progress.version = keys, after, attempt.version
        self._failing.discard(name)
        if change != 0:
            assert attempt.rows is not None
            self.context.count("changed_answers")
            advice = standing.take_advice(confirm)
            answer = Answer(task.clause, self.context.key, now, attempt.rows, attempt.keys, advice)
            self.context.send(Stage.DIFF, name, answer)

    def _next_poll(self, now: int) -> int | None:
        due = self._scheduler.next_time(now)
        return None if due is None else max(due, self._endpoint.paused_until)

    def _next_timer(self, now: int) -> int:
        if self._running:
            waited = max(now - next(reversed(self._running.values()))[2], 0)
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
            state="paused" if paused else "failing" if self._failing else "live",
            clauses=len(self._tasks),
            polls=endpoint.polls,
            failures=endpoint.failures,
            budget_used=self._scheduler.budget_used(now),
            next_poll=format_instant(due or now),
            message="; ".join(filter(None, [endpoint.cause if paused or self._failing else None, shortfall])) or None,
        )
        context.write(Channel.STATUS, self._report_key, msgspec.json.encode(report))
        self._unreported, self._report_at = False, now + _REPORT_INTERVAL
