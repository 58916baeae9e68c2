"""When clauses are answered from one wider query: for as long as that takes less of the endpoint's allowance.

Clauses are first polled as they are, which measures them. Once those of a wide kind take a whole request or many rows
between them, the wider query is tried. So it is for bind joins, once their keys take more than one block. If it fails
or costs more, they go back, and the next try waits twice as long.
"""

from collections import Counter
from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass, field

from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import is_iri
from sparqlwatch.operators.polling.batch import Batch, Record, wide_kind_of
from sparqlwatch.operators.polling.batches import Batches
from sparqlwatch.operators.polling.scheduler import Scheduler
from sparqlwatch.operators.polling.tasks import Task

_FIRST_PAUSE_SLOTS, _MOST_DOUBLINGS = 10, 7
_POLLS_TO_JUDGE = 3
_ROWS_FOR_A_REQUEST = 1000


@dataclass(slots=True)
class _Group:
    tasks: dict[str, Task] = field(default_factory=dict)
    batch: Batch | None = None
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
            if not self._groups[kind].tasks:
                del self._groups[kind]

    def after_answer(self, batch: Batch, now: int) -> None:
        if batch.is_wide:
            history, narrow = batch.record.history, batch.record.narrow_load or 0
            is_dearer = self._scheduler.load(history) > narrow * len(batch.members)
            if not self._gains(list(batch.members.values())) or (is_dearer and len(history.costs) >= _POLLS_TO_JUDGE):
                self.give_up(batch, now, prompt=False)
            return
        groups = {id(group): group for name in batch.members if (group := self._shared.get(name))}
        for group in groups.values():
            if group.batch and group.batch.members:
                self._join(group.batch, [task for name, task in batch.members.items() if name in group.tasks])
            elif now >= group.next_try:
                self._try(group, now)

    def give_up(self, batch: Batch, now: int, prompt: bool) -> None:
        if group := self._groups.get(batch.kind):
            group.next_try = now + (
                self._scheduler.profile.slot * _FIRST_PAUSE_SLOTS << min(group.refusals, _MOST_DOUBLINGS)
            )
            group.refusals, group.batch = group.refusals + 1, None
        self._batches.scatter(batch, prompt)

    def _try(self, group: _Group, now: int) -> None:
        tasks = [task for name, task in group.tasks.items() if task.is_settled and self._batches.of[name].is_resting]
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
        can_merge = template and (self._batches.merges_literals or all(map(is_iri, template.constants)))
        share = 1 / self._batches.capacity(self._batches.of[task.clause.id]) if can_merge else 1
        return share + (task.told.summary.rows if task.told.summary else 0) / _ROWS_FOR_A_REQUEST

    def _join(self, wide: Batch, tasks: list[Task]) -> None:
        if wide.is_resting and tasks:
            sources = Counter(self._batches.of[task.clause.id] for task in tasks)
            added = sum(self._scheduler.load(s.record.history) * count / len(s.members) for s, count in sources.items())
            total = (wide.record.narrow_load or 0) * len(wide.members) + added
            wide.record.narrow_load = total / (len(wide.members) + len(tasks))
            self._batches.add(tasks, wide)
