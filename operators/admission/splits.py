"""Puts the messages of a stream's splits into one order, and sums up their states.

Invariant: a query begins and ends at one place in that order, which is where it does in every split. All splits get
the same queries in the same order, so a split that has passed one on waits until the others have.
"""

from collections.abc import Iterator

from msgspec import Struct

from sparqlwatch.model.events import State
from sparqlwatch.operators.admission.messages import FromSplit, Listen, Mark, Read, SplitState, Subscribed, Unlisten
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.stage import Context

SPLITS, _WAITING = "splits", "waiting/"


class Overall(Struct, frozen=True):
    """`partitions` are those that hold time back. One below zero stands for a split that has not `started`."""

    state: State
    message: str
    started: bool
    ended: bool
    partitions: frozenset[int]


class Splits:
    def __init__(self, context: Context) -> None:
        self._store, self._idle_ms = context.store, context.settings.streams.idle_ms
        self._states: list[SplitState] = self._store.get(SPLITS, "", list[SplitState]) or []
        self._waiting: list[Queue[FromSplit]] = []
        self._latest = 0
        self._next_checks: dict[int, int] = {}
        self._drained: set[int] = set()

    def overall(self) -> Overall:
        states = self._states or [SplitState()]
        started = all(each.partitions is not None for each in states)
        failed = [each for each in states if each.state == "error"] or [
            each for each in states if each.state == "stale" and started
        ]
        partitions = frozenset(
            partition
            for split, each in enumerate(states)
            for partition in ((-1 - split,) if each.partitions is None else () if each.ended else each.partitions)
        )
        state, message = (failed[0].state, failed[0].message) if failed else ("live", "")
        return Overall(state, message, started, all(each.ended for each in states), partitions)

    def in_order(self, message: FromSplit) -> Iterator[FromSplit]:
        """The messages that can be taken now, each once its state counts. For marks, only the first split's."""
        if len(self._waiting) != message.splits:
            self._waiting = [Queue(self._store, f"{_WAITING}{split}", FromSplit) for split in range(message.splits)]
        if message.splits == 1 or not (self._waiting[message.split] or _is_mark(message)):
            yield self._note(message)
            return
        self._waiting[message.split].push(message)
        while all(self._waiting):
            yield [self._note(queue.pop()) for queue in self._waiting][0]  # noqa: RUF015
            for queue in self._waiting:
                while queue and not _is_mark(queue.first()):
                    yield self._note(queue.pop())

    def counts_as_check(self, split: int, read: Read) -> bool:
        """A partition is idle up to the events that were read before its last check, and no further.

        So a check that comes here after later events of other splits is not followed by the next one that comes.
        """
        self._latest = max(self._latest, read.time) if len(self._states) > 1 else read.time
        if read.drained is None or read.time < self._next_checks.get(split, 0):
            return False
        self._next_checks[split] = self._latest + self._idle_ms // 2 if self._latest > read.time else 0
        self._drained.difference_update(self._states[split].partitions or ())
        self._drained.update(read.drained)
        return True

    def is_drained(self) -> bool:
        return self._drained >= self.overall().partitions

    def clear(self) -> None:
        self._states = []
        self._store.clear(SPLITS)

    def _note(self, message: FromSplit) -> FromSplit:
        self._states = self._states or [SplitState()] * message.splits
        if self._states[message.split] != message.state:
            self._states[message.split] = message.state
            self._store.put(SPLITS, "", self._states)
        return message


def _is_mark(message: FromSplit) -> bool:
    return isinstance(message.item, Listen | Subscribed | Unlisten | Mark)
