"""Which of an endpoint's clauses are polled together.

Invariant: every task is in one batch, and every batch that is not being polled is in the scheduler.

A task that needs a first answer joins only others that need one, so that it has no other polled early. While many
come, it waits a moment for them. After a good poll, a batch gives its members to a fuller one of its kind. After a
failure that is its own, it is split in two.
"""

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable
from copy import copy
from itertools import count, islice

from sparqlwatch.operators.polling.batch import Batch, Limit, Record, kind_of, wide_kind_of
from sparqlwatch.operators.polling.client import Version
from sparqlwatch.operators.polling.scheduler import History, Scheduler, Woken
from sparqlwatch.operators.polling.tasks import Task, Tasks
from sparqlwatch.operators.runtime.state import Store

BATCHES = "batches"
_BURST_POLLS, _BURST_MS, _GATHER_MS = 8, 3000, 250
"""After so many first polls in such a time, the next one waits this long for more members."""


class Batches(dict[str, Batch]):
    def __init__(self, store: Store, tasks: Tasks, scheduler: Scheduler) -> None:
        self._store, self._tasks, self._scheduler = store, tasks, scheduler
        self._merge, self._most = scheduler.profile.merge, scheduler.profile.block_size
        self.merges_literals = True
        """Until the endpoint turns out not to allow it. After a recovery that is found out again."""
        self.of: dict[str, Batch] = {}
        """By clause id."""
        self._first_polls: dict[Hashable, Batch] = {}
        self._first_starts: deque[int] = deque(maxlen=_BURST_POLLS)
        self._with_room: dict[Hashable, dict[Batch, None]] = {}
        self._answered: OrderedDict[str, int] = OrderedDict()
        """When each batch was last answered, oldest first."""
        records: dict[str, Record] = dict(store.items(BATCHES, Record))
        self._numbers = count(1 + max((int(name) for name in records), default=0))
        self._restore(records)

    def oldest_answer(self) -> int | None:
        return next(iter(self._answered.values()), None)

    def place(self, task: Task) -> None:
        """Put a task that is new, or whose keys or interval may have changed, where it now belongs."""
        batch = self.of.get(task.clause.id)
        if batch and (batch.running or self._fits(task, batch)):
            return
        if batch:
            self.remove(task)
        kind = self._kind(task)
        if batch and not task.is_new:
            self.add([task], self.create(kind, task, Record(copy(batch.record.history))))
            return
        target = self._first_polls.get(kind)
        if target is None or len(target.members) >= self._most:
            history = copy(batch.record.history) if batch and not batch.members else History()
            history.prompt = True
            target = self._first_polls[kind] = self.create(kind, task, Record(history))
            starts, can_merge = self._first_starts, self._merge and (task.clause.template or task.clause.bound)
            if can_merge and len(starts) == _BURST_POLLS and starts[-1] - starts[0] < _BURST_MS:
                target.not_before = starts[-1] + _GATHER_MS
        self.add([task], target)

    def create(self, kind: Hashable, like: Task, record: Record, name: str | None = None) -> Batch:
        name = name or str(next(self._numbers))
        self[name] = Batch(name, kind, like.interval, record)
        return self[name]

    def add(self, tasks: Iterable[Task], batch: Batch) -> None:
        """Move tasks into a batch that is not being polled."""
        sources: dict[Batch, None] = {}
        for task in list(tasks):
            name = task.clause.id
            if source := self.of.get(name):
                del source.members[name]
                source.woken.discard(name)
                sources[source] = None
            self.of[name], batch.members[name] = batch, task
            batch.newcomers.add(name)
            if task.woken:
                batch.woken.add(name)
            if task.told.batch != batch.name:
                task.told.batch = batch.name
                if not task.is_new:
                    self._tasks.save(task)
        for changed in (*sources, batch):
            self._changed(changed)

    def remove(self, task: Task) -> None:
        batch = self.of.pop(task.clause.id)
        del batch.members[task.clause.id]
        batch.newcomers.discard(task.clause.id)
        batch.woken.discard(task.clause.id)
        self._changed(batch)

    def start(self, batch: Batch, now: int) -> None:
        batch.running, batch.not_before = True, 0
        if self._first_polls.get(batch.kind) is batch:
            self._first_starts.append(now)
            del self._first_polls[batch.kind]

    def finish(self, batch: Batch, answered: int | None) -> None:
        """Tasks that have changed meanwhile leave it now. `answered` is the time of a good poll."""
        batch.running = False
        if answered is not None and batch.members:
            self._answered[batch.name] = answered
            self._answered.move_to_end(batch.name)
        if batch.outdated:
            for task in list(batch.members.values()):
                self.place(task)
        self._update(batch)

    def touch(self, task: Task) -> None:
        """Its keys or its interval may have changed."""
        batch = self.of.get(task.clause.id)
        if batch and (batch.running or batch.record.history.prompt):
            self._changed(batch)
        self.place(task)

    def wake(self, tasks: Iterable[Task], now: int) -> None:
        batches: dict[Batch, None] = {}
        for task in tasks:
            self._tasks.set_woken(task, Woken(now))
            batches[batch := self.of[task.clause.id]] = None
            batch.woken.add(task.clause.id)
        for batch in batches:
            self._update(batch, save=False)

    def answer_wakes(self, batch: Batch, started: int) -> None:
        """A poll that started then has succeeded."""
        for task in [batch.members[name] for name in batch.woken]:
            self._tasks.set_woken(task, task.woken and task.woken.after_poll(started, self._scheduler.profile.lag))
            if not task.woken:
                batch.woken.remove(task.clause.id)

    def split(self, batch: Batch) -> None:
        """Each half is polled at once, so that the culprit soon stands alone and the others are not held up."""
        tasks, limit = list(batch.members.values()), batch.record.limit or Limit(self._most)
        for half in filter(None, (tasks[: len(tasks) // 2], tasks[len(tasks) // 2 :])):
            history = batch.history_for_part(prompt=True)
            self.add(half, self.create(batch.kind, half[0], Record(history, limit=limit.after_failure(len(half)))))

    def fill_others(self, batch: Batch) -> None:
        """Another batch is due no later than this one, which has just been polled."""
        for other in list(self._with_room.get(batch.kind, ())):
            if not batch.members:
                return
            room = min(self.capacity(batch), self.capacity(other)) - len(other.members)
            is_fuller = len(other.members) >= len(batch.members)
            if other is not batch and other.is_resting and room > 0 and (is_fuller or room >= len(batch.members)):
                limits = filter(None, (batch.record.limit, other.record.limit))
                other.record.limit = max(limits, key=lambda limit: (limit.patience, limit.grown), default=None)
                self.add(islice(batch.members.values(), room), other)

    def scatter(self, batch: Batch, prompt: bool) -> None:
        """Put the members of a batch back among their own kinds."""
        targets: dict[Hashable, Batch] = {}
        for task in list(batch.members.values()):
            kind = self._kind(task)
            if kind not in targets or len(targets[kind].members) >= self._most:
                targets[kind] = self.create(kind, task, Record(batch.history_for_part(prompt)))
            self.add([task], targets[kind])

    def _restore(self, records: dict[str, Record]) -> None:
        """A task whose batch no longer suits it, as under other settings, is placed anew."""
        for task in self._tasks.values():
            name = task.told.batch
            if name in records and not task.is_new:
                kind = self._kind(task, is_wide=records[name].narrow_load is not None)
                batch = self.get(name) or self.create(kind, task, records[name], name)
                if batch.kind and self._fits(task, batch) and (batch.is_wide or len(batch.members) < self._most):
                    self.of[task.clause.id], batch.members[task.clause.id] = batch, task
                    batch.woken.update([task.clause.id] if task.woken else [])
        for name in records.keys() - self.keys():
            self._store.delete(BATCHES, name)
        for batch in sorted(self.values(), key=lambda batch: batch.record.history.last):
            if batch.record.history.last:
                self._answered[batch.name] = batch.record.history.last
            self._update(batch, save=False)
        for task in self._tasks.values():
            self.place(task)

    def _fits(self, task: Task, batch: Batch) -> bool:
        return batch.kind == self._kind(task, batch.is_wide) and (batch.record.history.prompt or not task.is_new)

    def _kind(self, task: Task, is_wide: bool = False) -> Hashable:
        return wide_kind_of(task, self._merge) if is_wide else kind_of(task, self._merge, self.merges_literals)

    def capacity(self, batch: Batch) -> int:
        return min(batch.record.limit.members, self._most) if batch.record.limit else self._most

    def _changed(self, batch: Batch) -> None:
        batch.outdated, batch.record.version = True, Version()
        self._update(batch)

    def _update(self, batch: Batch, save: bool = True) -> None:
        name, roomy = batch.name, self._with_room.setdefault(batch.kind, {})
        if batch.members and not batch.is_wide and len(batch.members) < self.capacity(batch):
            roomy[batch] = None
        else:
            roomy.pop(batch, None)
        if not roomy:
            del self._with_room[batch.kind]
        if not batch.members:
            self._drop(batch)
            return
        if save and batch.record.history.last | batch.record.history.failures:
            self._store.put(BATCHES, name, batch.record)
        if not batch.running:
            woken = filter(None, (batch.members[member].woken for member in batch.woken))
            self._scheduler.put(name, batch.record.history, batch.interval, batch.not_before, woken)

    def _drop(self, batch: Batch) -> None:
        self.pop(batch.name, None)
        self._answered.pop(batch.name, None)
        self._scheduler.remove(batch.name)
        self._store.delete(BATCHES, batch.name)
        if self._first_polls.get(batch.kind) is batch:
            del self._first_polls[batch.kind]
