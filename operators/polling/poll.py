"""Poll one endpoint's clauses, and tell diff what is new.

Invariant: for each clause, diff is sent a complete answer or a failure exactly when that differs from what it
was last sent. What it was sent is recorded in the same call, so a checkpoint holds both or neither. Polls in
flight are not state: after a recovery they are still due, and are made again.

The operator is keyed by endpoint, so budgets, caps and rates hold at any parallelism.
"""

import logging
from collections import OrderedDict
from collections.abc import Iterable

import msgspec
from msgspec import Struct

from sparqlwatch.model.commands import Ask
from sparqlwatch.model.reports import Channel, EndpointReport
from sparqlwatch.model.rows import Row
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.polling.client import BusyError, OpenClient, Version
from sparqlwatch.operators.polling.messages import Answer, Failure, Forget, ToPoll
from sparqlwatch.operators.polling.scheduler import Account, Scheduler
from sparqlwatch.operators.polling.summary import distance
from sparqlwatch.operators.polling.tasks import Task, Tasks
from sparqlwatch.operators.polling.workers import Flight, Workers
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage

_REPORT_INTERVAL = 1000
_WARNING_INTERVAL = 600_000
_log = logging.getLogger(__name__)


class _Endpoint(Struct, array_like=True):
    account: Account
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
        self._endpoint = context.store.get("endpoint", "", _Endpoint) or _Endpoint(Account())
        self._scheduler = Scheduler(profile, self._endpoint.account)
        sketch = self._scheduler.policy.needs_distance
        self._workers = Workers(client(context.key, settings), context.key, profile.rate, sketch)
        self._tasks = Tasks(context.store)
        self._flying: dict[str, tuple[Task, bytes, int]] = {}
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
            paces = {message.pace: 1} if message.keys else {}
        else:
            paces = dict(task.paces) if task else {}
            paces[message.pace] = paces.get(message.pace, 0) + message.queries
            paces = {pace: queries for pace, queries in paces.items() if queries > 0}
        if paces:
            task = task or self._tasks.create(message.clause)
            self._tasks.set_paces(task, paces)
            if isinstance(message, Ask):
                self._tasks.set_keys(task, message.keys)
            self._tell_pause([task], self.context.now())
            self._schedule(task)
        elif task:
            self._forget(message.clause.id)
        self._unreported = True
        self.on_timer()

    def on_timer(self) -> None:
        if not self._tasks:
            return
        now = self.context.now()
        if self._workers.landed:
            while self._workers.landed:
                self._land(self._workers.landed.popleft(), now)
            self.context.store.put("endpoint", "", self._endpoint)
            self._unreported = True
        if now >= self._endpoint.paused_until:
            while (name := self._scheduler.take(now)) is not None:
                self._launch(self._tasks[name], now)
        if self._unreported and now >= self._report_at:
            self._report(now)
        if now >= self._gauge_at:
            self._gauge_at = now + _REPORT_INTERVAL
            self.context.gauge("staleness_ms", now - next(iter(self._answered.values()), now))
        self.context.wake_at(self._next_alarm(now))

    def close(self) -> None:
        self._workers.close()

    def _schedule(self, task: Task) -> None:
        if task.clause.id not in self._flying:
            self._scheduler.put(task.clause.id, task.progress.history, task.pace)

    def _forget(self, name: str) -> None:
        self._tasks.delete(name)
        self._scheduler.remove(name)
        self._failing.discard(name)
        self._answered.pop(name, None)
        self.context.send(Stage.DIFF, name, Forget(self.context.key))
        if not self._tasks:
            self.context.store.clear("endpoint")
            self.context.gauge("staleness_ms", 0)
            self.context.write(Channel.STATUS, f"endpoint/{self.context.key}", None)

    def _launch(self, task: Task, now: int) -> None:
        self._workers.paused = False
        progress = task.progress
        known = progress.version if progress.keys == task.keys_digest else Version()
        self._flying[task.clause.id] = (task, task.keys_digest, now)
        self._workers.start(Flight(task.clause, task.keys, known, now))

    def _land(self, flight: Flight, now: int) -> None:
        name, endpoint = flight.clause.id, self._endpoint
        task, keys, _ = self._flying.pop(name)
        self._scheduler.settle(name, now, flight.cost)
        self._last_cost = flight.cost
        current = self._tasks.get(name)
        if not flight.withheld:
            endpoint.polls += 1
            self.context.count("polls")
            if flight.error:
                self._count_failure(flight, task, now)
            if current is task:
                task.progress.history.prompt = keys != task.keys_digest
                if flight.error:
                    self._tell_failure(task, flight.keys, keys)
                else:
                    self._tell_answer(task, flight, keys, now)
                self._tasks.save_progress(task)
            if isinstance(flight.error, BusyError):
                self._tell_pause(self._tasks.values(), now)
        if current:
            self._schedule(current)

    def _count_failure(self, flight: Flight, task: Task, now: int) -> None:
        endpoint, history = self._endpoint, task.progress.history
        endpoint.failures += 1
        endpoint.cause = str(flight.error)
        self.context.count("poll_failures")
        self._scheduler.failed(history, task.pace, now)
        if isinstance(flight.error, BusyError):
            if flight.error.wait:
                history.retry = now + flight.error.wait
            endpoint.paused_until = max(endpoint.paused_until, history.retry)
            self._workers.paused = True

    def _tell_pause(self, tasks: Iterable[Task], now: int) -> None:
        """A pause fails the clauses that wait for a first answer, and all if it passes the staleness bound."""
        if (left := self._endpoint.paused_until - now) > 0:
            for task in tasks:
                if task.progress.history.prompt or left > self._scheduler.profile.max_staleness:
                    self._tell_failure(task, task.keys, task.keys_digest)

    def _tell_failure(self, task: Task, keys: list[Row], digest: bytes) -> None:
        progress, context = task.progress, self.context
        self._failing.add(task.clause.id)
        if progress.summary or progress.keys != digest:
            progress.keys, progress.summary, progress.version = digest, None, Version()
            self._tasks.save_progress(task)
            failure = Failure(task.clause, context.key, context.now(), self._endpoint.cause, keys)
            context.send(Stage.DIFF, task.clause.id, failure)

    def _tell_answer(self, task: Task, flight: Flight, keys: bytes, now: int) -> None:
        name, progress = task.clause.id, task.progress
        before = progress.summary if progress.keys == keys else None
        after = flight.summary or before
        if after is None:
            # The answer is the known one, but diff was told of a pause meanwhile and needs the rows again.
            progress.history.prompt = True
            return
        change = distance(before, after) if before else None
        self._scheduler.answered(progress.history, flight.started, flight.cost, flight.requests, change)
        progress.keys, progress.summary, progress.version = keys, after, flight.version
        self._failing.discard(name)
        self._answered[name] = now
        self._answered.move_to_end(name)
        if change != 0:
            assert flight.rows is not None
            self.context.count("changed_answers")
            self.context.send(Stage.DIFF, name, Answer(task.clause, self.context.key, now, flight.rows, flight.keys))

    def _next_poll(self, now: int) -> int | None:
        due = self._scheduler.next_time(now)
        return None if due is None else max(due, self._endpoint.paused_until)

    def _next_alarm(self, now: int) -> int:
        if self._flying:
            # Look often for a quick answer, and less often if the last was slow or this one already is.
            youngest = next(reversed(self._flying.values()))[2]
            return now + min(2 + int(self._last_cost) // 4 + max(now - youngest, 0) // 100, 10)
        due = self._next_poll(now)
        assert due is not None
        return min(due, self._report_at) if self._unreported else due

    def _report(self, now: int) -> None:
        context, endpoint = self.context, self._endpoint
        paused, shortfall, due = now < endpoint.paused_until, self._scheduler.shortfall(), self._next_poll(now)
        if shortfall and now >= self._warn_at:
            self._warn_at = now + _WARNING_INTERVAL
            _log.warning("%s: %s", context.key, shortfall)
        report = EndpointReport(
            endpoint=context.key,
            state="paused" if paused else "failing" if self._failing else "live",
            clauses=len(self._tasks),
            polls=endpoint.polls,
            failures=endpoint.failures,
            budget_used=self._scheduler.budget_used(now),
            next_poll=format_instant(due or now),
            message="; ".join(filter(None, [endpoint.cause if paused or self._failing else None, shortfall])) or None,
        )
        context.write(Channel.STATUS, f"endpoint/{context.key}", msgspec.json.encode(report))
        self._unreported, self._report_at = False, now + _REPORT_INTERVAL
