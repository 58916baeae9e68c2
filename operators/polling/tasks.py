"""The clauses that are polled at one endpoint, as keyed state.

A clause's text, its keys and its progress are stored apart, so that a poll writes only a hundred bytes or so.
"""

from dataclasses import dataclass, field

from msgspec import Struct

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.client import Version
from sparqlwatch.operators.polling.confirmation import Standing
from sparqlwatch.operators.polling.scheduler import History
from sparqlwatch.operators.polling.summary import Summary, summarise
from sparqlwatch.operators.runtime.state import Store


class Progress(Struct, array_like=True):
    """The history, and what diff was last told: an answer with this `summary` or else a failure, for these keys."""

    history: History
    keys: bytes | None = None
    summary: Summary | None = None
    version: Version = Version()
    standing: Standing | None = None

    @property
    def failed(self) -> bool:
        return self.keys is not None and self.summary is None


@dataclass(slots=True, eq=False)
class Task:
    clause: Clause
    progress: Progress = field(default_factory=lambda: Progress(History()))
    intervals: dict[PollInterval, int] = field(default_factory=dict)
    """How many queries want each interval."""
    keys: list[Row] = field(default_factory=list)
    keys_digest: bytes = b""

    @property
    def interval(self) -> PollInterval:
        """The shortest fixed interval, or else the shortest first one, where none counts as zero."""
        if fixed := [interval.every for interval in self.intervals if interval.every]:
            return PollInterval(every=min(fixed))
        return min(self.intervals, key=lambda interval: interval.first or 0)


class Tasks(dict[str, Task]):
    """By clause id."""

    def __init__(self, store: Store) -> None:
        self._store = store
        for name in store.names("clauses"):
            clause, progress = store.get("clauses", name, Clause), store.get("progress", name, Progress)
            intervals = store.get("paces", name, list[tuple[PollInterval, int]])
            assert clause and progress and intervals
            task = self[name] = Task(clause, progress, dict(intervals))
            if keys := store.get("keys", name, list[Row]):
                task.keys, task.keys_digest = keys, summarise(keys).digest

    def create(self, clause: Clause) -> Task:
        task = self[clause.id] = Task(clause)
        self._store.put("clauses", clause.id, clause)
        self.save_progress(task)
        return task

    def delete(self, name: str) -> None:
        del self[name]
        for table in ("clauses", "paces", "keys", "progress"):
            self._store.delete(table, name)

    def set_intervals(self, task: Task, intervals: dict[PollInterval, int]) -> None:
        if intervals != task.intervals:
            task.intervals = intervals
            self._store.put("paces", task.clause.id, list(intervals.items()))

    def set_keys(self, task: Task, keys: list[Row]) -> None:
        """Keys that differ from the present ones, as a set, call for a prompt poll."""
        keys = list(dict.fromkeys(keys))
        if (digest := summarise(keys).digest) != task.keys_digest:
            task.keys, task.keys_digest = keys, digest
            task.progress.history.prompt = True
            self._store.put("keys", task.clause.id, keys)
            self.save_progress(task)

    def save_progress(self, task: Task) -> None:
        self._store.put("progress", task.clause.id, task.progress)
