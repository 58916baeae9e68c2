"""When clauses are answered from one wider query: for as long as that takes less of the endpoint's allowance.

Clauses are first polled as they are, which measures them. Once those of a wide kind take a whole request or many rows
between them, the wider query is tried. So it is for bind joins, once their keys take more than one block, and for
clauses whose merged answer is too large. If it fails or costs more, they go back, and the next try waits twice as long.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from copy import copy
from dataclasses import dataclass, field

from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.batch import Batch, Record, literals_of, wide_kind_of
from sparqlwatch.operators.polling.batches import Batches
from sparqlwatch.operators.polling.scheduler import History, Scheduler
from sparqlwatch.operators.polling.tasks import Task

_FIRST_PAUSE_SLOTS, _MOST_DOUBLINGS = 10, 7
_POLLS_TO_JUDGE = 3
_ROWS_FOR_A_REQUEST = 1000


@dataclass(slots=True)
class _Group:
    tasks: dict[str, Task] = field(default_factory=dict)
    batch: Batch | None = None
    waiting: dict[str, int] = field(default_factory=dict)
    """When each task was answered, if the `batch` was being polled then."""
    refusals: int = 0
    next_try: int = 0


class Widening:
    def __init__(self, batches: Batches, scheduler: Scheduler) -> None:
        self._batches, self._scheduler = batches, scheduler
        self._groups: dict[Hashable, _Group] = {}
        self._kinds: dict[str, Hashable] = {}
        self._shared: dict[str, _Group] = {}
        """The groups that have more than one task, or a bind join, by each of their clause ids."""
        for batch in batches.values():
            for task in batch.members.values():
                self.add(task)
            if batch.is_wide:
                self._groups[batch.kind].batch = batch

    def add(self, task: Task) -> None:
        name, kind = task.clause.id, wide_kind_of(task, self._scheduler.profile.merge)
        if self._kinds.get(name) == kind:
            return
        self.remove(name)
        if kind is None:
            return
        self._kinds[name], group = kind, self._groups.setdefault(kind, _Group())
        group.tasks[name] = task
        if len(group.tasks) > 1 or task.clause.bound:
            self._shared |= dict.fromkeys(group.tasks if len(group.tasks) == 2 else [name], group)

    def remove(self, name: str) -> None:
        if (kind := self._kinds.pop(name, None)) is not None:
            self._shared.pop(name, None)
            del self._groups[kind].tasks[name]
            self._groups[kind].waiting.pop(name, None)
            if not self._groups[kind].tasks:
                del self._groups[kind]

    def after_answer(self, batch: Batch, now: int) -> None:
        if batch.is_wide:
            self._judge(batch, now)
            return
        groups = {id(group): group for name in batch.members if (group := self._shared.get(name))}
        for group in groups.values():
            if group.batch and group.batch.members:
                self._offer(group, [task for name, task in batch.members.items() if name in group.tasks], now)
            elif now >= group.next_try:
                self._try(group, now)

    def after_too_many_rows(self, batch: Batch, rows: int, cost: float) -> None:
        """Those of its members that have a wider query in common leave it, and are polled with that at once."""
        by_kind, count = defaultdict[Hashable, list[Task]](list), len(batch.members)
        for name, task in batch.members.items():
            if name in self._shared:
                by_kind[self._kinds[name]].append(task)
        halved = self._scheduler.load(History(costs=(cost,), requests=2))
        for kind, tasks in by_kind.items():
            if len(tasks) > 1 and not self._groups[kind].refusals:
                history = batch.history_for_part(prompt=True)
                wide = self._batches.create(kind, tasks[0], Record(history, narrow_load=halved / count))
                wide.least_rows = rows * len(tasks) // count
                self._batches.add(tasks, wide)

    def give_up(self, batch: Batch, now: int, prompt: bool) -> None:
        if group := self._groups.get(batch.kind):
            group.next_try = now + (
                self._scheduler.profile.slot * _FIRST_PAUSE_SLOTS << min(group.refusals, _MOST_DOUBLINGS)
            )
            group.refusals += 1
        self._batches.scatter(batch, prompt)

    def _judge(self, wide: Batch, now: int) -> None:
        """Of those that are worth keeping, the fullest is its group's, and takes in the others."""
        if wide.least_rows:
            # The cost that was measured is that of an answer which was cut short.
            wide.record.narrow_load = self._narrow_load(wide) * max(wide.own_rows / wide.least_rows, 1)
            wide.least_rows, wide.outdated = 0, True
        history, group = wide.record.history, self._groups[wide.kind]
        # A busy endpoint, or a busy job, only adds to a cost, and would add to that of the narrow requests too.
        least = self._scheduler.load(History(costs=(min(history.costs),), requests=history.requests))
        is_dearer = least > self._narrow_load(wide) * len(wide.members)
        if not self._gains(list(wide.members.values())) or (is_dearer and len(history.costs) >= _POLLS_TO_JUDGE):
            self.give_up(wide, now, prompt=False)
        elif group.batch and group.batch is not wide and len(group.batch.members) >= len(wide.members):
            self._offer(group, list(wide.members.values()), now)
        else:
            group.batch, waiting, group.waiting = wide, group.waiting, {}
            meanwhile = (name for name, time in waiting.items() if time >= history.last and name not in wide.members)
            self._join(wide, self._ready(group, meanwhile))

    def _offer(self, group: _Group, tasks: list[Task], now: int) -> None:
        """They have just been answered. Batches that are due together would otherwise never meet."""
        if group.batch and group.batch.running:
            group.waiting |= dict.fromkeys((task.clause.id for task in tasks), now)
        elif group.batch:
            self._join(group.batch, tasks)

    def _ready(self, group: _Group, names: Iterable[str]) -> list[Task]:
        return [
            group.tasks[name] for name in names if group.tasks[name].is_settled and self._batches.of[name].is_resting
        ]

    def _try(self, group: _Group, now: int) -> None:
        tasks = self._ready(group, group.tasks)
        sources = {self._batches.of[task.clause.id] for task in tasks}
        if not (self._gains(tasks) and sum(map(self._requests, tasks)) >= 1):
            group.next_try = now + self._scheduler.profile.slot * (len(tasks) == len(group.tasks))
            return
        history = copy(min((source.record.history for source in sources), key=lambda history: history.last))
        history.costs, history.requests = (), 1
        group.batch = self._batches.create(self._kinds[tasks[0].clause.id], tasks[0], Record(history, narrow_load=0))
        self._join(group.batch, tasks)

    def _gains(self, tasks: list[Task]) -> bool:
        """Whether they have anything to gain. One block of keys has not, as its answer is a part of the wider one."""
        keys: set[Row] = set()
        for task in tasks:
            if not task.clause.bound and len(tasks) > 1:
                return True
            keys.update(task.keys)
            if len(keys) > self._scheduler.profile.block_size:
                return True
        return False

    def _requests(self, task: Task) -> float:
        """What it is worth, once it has come together with all that differ from it only in constants."""
        template = task.clause.template
        can_merge = template and (self._batches.merges_literals or not any(literals_of(template)))
        share = 1 / self._batches.capacity(self._batches.of[task.clause.id]) if can_merge else 1
        return share + (task.told.summary.rows if task.told.summary else 0) / _ROWS_FOR_A_REQUEST

    def _join(self, wide: Batch, tasks: list[Task]) -> None:
        if wide.is_resting and tasks:
            sources = Counter(self._batches.of[task.clause.id] for task in tasks)
            added = sum(self._narrow_load(source) * count for source, count in sources.items())
            total = self._narrow_load(wide) * len(wide.members) + added
            wide.record.narrow_load = total / (len(wide.members) + len(tasks))
            self._batches.add(tasks, wide)

    def _narrow_load(self, batch: Batch) -> float:
        """What each of its members takes of the endpoint's allowance without a wider query."""
        if batch.record.narrow_load is not None:
            return batch.record.narrow_load
        return self._scheduler.load(batch.record.history) / len(batch.members)
