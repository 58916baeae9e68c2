"""TimeFilter(A) = the rows of A that meet a condition at the circuit's time.

Each row waits in order of the time at which its truth may next change, so the passing of time visits only the rows
whose time has come, and only the operators that have such a row.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import count

from sortedcontainers import SortedList

from sparqlwatch.model import nodes
from sparqlwatch.model.rows import Row, Rows, ZSet, consolidate
from sparqlwatch.operators.circuit.operator import Operator, Unary
from sparqlwatch.operators.expressions.timed import EARLIEST, TimedCondition

_condition = lru_cache(maxsize=4096)(TimedCondition)


class Clock:
    """A circuit's time in milliseconds, which never goes back, and the rows that wait for it."""

    def __init__(self) -> None:
        self.now = EARLIEST
        self.filters = 0
        self._waiting = SortedList()
        self._numbers = count()

    def next_time(self) -> int | None:
        return self._waiting[0][0] if self._waiting else None

    def advance(self, now: int) -> set[TimeFilter]:
        """Gives the operators that have rows to look at again."""
        self.now, woken = max(self.now, now), set()
        while self._waiting and self._waiting[0][0] <= self.now:
            _, _, operator, row = self._waiting.pop(0)
            operator.wake(row)
            woken.add(operator)
        return woken

    def wait(self, time: int, operator: TimeFilter, row: Row) -> _Wait:
        self._waiting.add(wait := (time, next(self._numbers), operator, row))
        return wait

    def cancel(self, wait: _Wait | None) -> None:
        if wait:
            self._waiting.discard(wait)


class _Held:
    __slots__ = ("holds", "turns", "wait", "weight")

    def __init__(self, turns: tuple[int, ...]) -> None:
        self.turns, self.weight, self.holds = turns, 0, False
        self.wait: _Wait | None = None


class TimeFilter(Unary):
    __slots__ = ("_clock", "_condition", "_rows", "_woken")

    def __init__(self, node: nodes.TimeFilter, child: Operator, clock: Clock) -> None:
        super().__init__(node, child)
        self._condition, self._clock = _condition(node.condition), clock
        self._rows: dict[Row, _Held] = {}
        self._woken: list[Row] = []

    def attach(self) -> None:
        super().attach()
        self._clock.filters += 1

    def detach(self) -> None:
        super().detach()
        self._clock.filters -= 1
        while self._rows:
            self._clock.cancel(self._rows.popitem()[1].wait)

    def wake(self, row: Row) -> None:
        self._woken.append(row)

    def contents(self) -> ZSet:
        return {row: held.weight for row, held in self._rows.items() if held.holds}

    def apply(self, change: ZSet) -> ZSet:
        output: Rows = []
        while self._woken:
            held = self._rows[row := self._woken.pop()]
            before = held.holds
            self._judge(row, held)
            output.append((row, (held.holds - before) * held.weight))
        for row, weight in change.items():
            if row not in self._rows:
                self._rows[row] = _Held(self._condition.turns(row))
                self._judge(row, self._rows[row])
            held = self._rows[row]
            held.weight += weight
            output.append((row, held.holds * weight))
            if not held.weight:
                self._clock.cancel(self._rows.pop(row).wait)
        return consolidate(output)

    def _judge(self, row: Row, held: _Held) -> None:
        held.holds, until = self._condition.at(row, held.turns, self._clock.now)
        held.wait = None if until is None else self._clock.wait(until, self, row)


_Wait = tuple[int, int, TimeFilter, Row]
