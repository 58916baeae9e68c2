"""The clauses that are polled at one endpoint, and what diff has been told of each, as keyed state.

Invariant: for each clause, diff is sent a complete answer or a failure exactly when that differs from what it was last
sent, and is confirmed. What it was sent is recorded in the same call, so a checkpoint holds both or neither.
"""

from dataclasses import dataclass, field

from msgspec import Struct

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.confirmation import Standing
from sparqlwatch.operators.polling.merging import Member
from sparqlwatch.operators.polling.messages import Answer, Failure, Forget
from sparqlwatch.operators.polling.readings import Reading
from sparqlwatch.operators.polling.row_hashes import RowHashes
from sparqlwatch.operators.polling.scheduler import Woken
from sparqlwatch.operators.polling.summary import Summary, summarise
from sparqlwatch.operators.runtime.stage import Context, Stage

TOLD, _WOKEN = "told", "woken"


class Told(Struct, array_like=True):
    """An answer with this `summary` or else a failure, for these keys. `batch` is the one that the clause is in."""

    batch: str = ""
    keys: bytes | None = None
    summary: Summary | None = None
    standing: Standing | None = None


@dataclass(slots=True, eq=False)
class Task:
    clause: Clause
    told: Told = field(default_factory=Told)
    intervals: dict[PollInterval, int] = field(default_factory=dict)
    """How many queries want each interval."""
    keys: list[Row] = field(default_factory=list)
    keys_digest: bytes = b""
    hashes: RowHashes | None = None
    """Of the rows that diff holds, if they are many."""
    woken: Woken | None = None

    @property
    def interval(self) -> PollInterval:
        """The shortest fixed interval, or else the shortest first one, where none counts as zero. Woken is last."""
        if fixed := [interval.every for interval in self.intervals if interval.every]:
            return PollInterval(every=min(fixed))
        return min(self.intervals, key=lambda interval: (interval.woken, interval.first or 0))

    @property
    def is_new(self) -> bool:
        """Whether it has not been polled for its present keys."""
        return self.told.keys != self.keys_digest

    @property
    def is_unconfirmed(self) -> bool:
        return bool(self.told.standing and self.told.standing.differing)

    @property
    def is_settled(self) -> bool:
        """Whether diff holds the rows of its last poll."""
        return self.told.summary is not None and not self.is_new and not self.is_unconfirmed


class Tasks(dict[str, Task]):
    """By clause id. A clause's text, its keys and what was told are stored apart, so that a change writes little."""

    def __init__(self, context: Context) -> None:
        self._context, self._store = context, context.store
        for name in self._store.names("clauses"):
            clause, told = self._store.get("clauses", name, Clause), self._store.get(TOLD, name, Told)
            intervals = self._store.get("paces", name, list[tuple[PollInterval, int]])
            assert clause and intervals
            task = self[name] = Task(clause, told or Told(), dict(intervals))
            task.woken = self._store.get(_WOKEN, name, Woken)
            if keys := self._store.get("keys", name, list[Row]):
                task.keys, task.keys_digest = keys, summarise(keys).digest
        self.failing = {name for name, task in self.items() if task.told.keys is not None and not task.told.summary}

    def create(self, clause: Clause) -> Task:
        task = self[clause.id] = Task(clause)
        self._store.put("clauses", clause.id, clause)
        return task

    def forget(self, name: str) -> None:
        del self[name]
        self.failing.discard(name)
        for table in ("clauses", "paces", "keys", TOLD, _WOKEN):
            self._store.delete(table, name)
        self._context.send(Stage.DIFF, name, Forget(self._context.key))

    def set_intervals(self, task: Task, intervals: dict[PollInterval, int]) -> None:
        if intervals != task.intervals:
            task.intervals = intervals
            self._store.put("paces", task.clause.id, list(intervals.items()))

    def set_keys(self, task: Task, keys: list[Row]) -> None:
        keys = list(dict.fromkeys(keys))
        if (digest := summarise(keys).digest) != task.keys_digest:
            task.keys, task.keys_digest = keys, digest
            self._store.put("keys", task.clause.id, keys)

    def set_woken(self, task: Task, woken: Woken | None) -> None:
        task.woken = woken
        if woken:
            self._store.put(_WOKEN, task.clause.id, woken)
        else:
            self._store.delete(_WOKEN, task.clause.id)

    def save(self, task: Task) -> None:
        self._store.put(TOLD, task.clause.id, task.told)

    def tell_failure(self, task: Task, asked: Member, cause: str) -> None:
        told, context = task.told, self._context
        self.failing.add(task.clause.id)
        if told.standing and told.standing.differing:
            told.standing.differing = 0
            self.save(task)
        if told.summary or told.keys != asked.keys_digest:
            told.keys, told.summary = asked.keys_digest, None
            self.save(task)
            context.send(
                Stage.DIFF, task.clause.id, Failure(task.clause, context.key, context.now(), cause, asked.keys)
            )

    def send_ahead(self, reading: Reading) -> bool:
        """Gives whether `tell_answer` would now have few rows left to send."""
        task = self.get(reading.member.clause.id)
        if task is None or (
            task.told.summary and task.told.summary.digest == reading.summary.digest and not task.is_new
        ):
            return True
        return self._context.send_ahead(Stage.DIFF, task.clause.id, reading.rows)

    def tell_answer(self, task: Task, reading: Reading, polls: tuple[int, int]) -> float | None:
        """Gives its distance from the last, if known. `polls` are the starts of this poll and the one before."""
        asked, summary = reading.member, reading.summary
        told, keys, context = task.told, asked.keys_digest, self._context
        before = told.summary if told.keys == keys else None
        if before and before.digest == summary.digest and not task.is_unconfirmed:
            task.hashes = reading.hashes
            return 0
        if told.standing is None or told.standing.keys != keys:
            told.standing = Standing(keys, summary.digest, polls[0])
        else:
            told.standing.count(summary.digest, task.clause.confirm, *polls)
        change = reading.distance_from(before) if before and not task.is_unconfirmed else None
        if not task.is_unconfirmed and change != 0:
            told.keys, told.summary, task.hashes = keys, summary, reading.hashes
            self.failing.discard(task.clause.id)
            context.count("changed_answers")
            advice = told.standing.take_advice(task.clause.confirm)
            covered = asked.keys if reading.gone is None else []
            answer = Answer(task.clause, context.key, context.now(), reading.rows, covered, advice, reading.gone)
            context.send(Stage.DIFF, task.clause.id, answer)
        self.save(task)
        return change
