"""A condition that reads NOW, as a function of a row and a time in milliseconds.

Law: a row's turning points depend on the row alone, and its truth at a time is the one at the last of them. So it is
the same whether time has come there in steps, or at once as after a recovery.

    ?due < NOW()      false      | true
    time          ------------ ?due + 1 ms ------------>
"""

from collections.abc import Callable, Iterator
from typing import Any

from sparqlwatch.model.nodes import Call, Expression
from sparqlwatch.model.rows import Row
from sparqlwatch.model.turning_points import turning_points
from sparqlwatch.operators.expressions.compiler import compile_condition, compile_value
from sparqlwatch.operators.expressions.temporal import Duration, Moment, moment_at

EARLIEST, LATEST = -62_135_596_800_000, 253_402_300_799_000
"""The years 1 to 9999."""
_MOST_TURNS = 2
"""From true to false, by way of an error where a date or a duration has no sure order."""
_ORIGIN = moment_at(0)


class TimedCondition:
    def __init__(self, condition: Expression) -> None:
        points = turning_points(condition)
        assert points is not None
        self._holds: Callable[[Any], bool] = compile_condition(condition)
        self._inequalities, self._period = list(map(_Inequality, dict.fromkeys(points.inequalities))), points.period

    def turns(self, row: Row) -> tuple[int, ...]:
        """The times at which its inequalities turn."""
        return tuple(sorted({time for inequality in self._inequalities for time in inequality.turns(row)}))

    def at(self, row: Row, turns: tuple[int, ...], now: int) -> tuple[bool, int | None]:
        """Whether it holds, and when that may next change."""
        if self._period:
            start = now - now % self._period
            turns = (*turns, start, start + self._period)
        since = max((time for time in turns if time <= now), default=EARLIEST)
        return self._holds((*row, moment_at(since))), min((time for time in turns if time > now), default=None)


class _Inequality:
    def __init__(self, inequality: Call) -> None:
        self._truth: Callable[[Any], object] = compile_value(inequality)
        self._sides: list[Callable[[Any], object]] = [compile_value(side) for side in inequality.arguments]

    def turns(self, row: Row) -> Iterator[int]:
        def truth(time: int) -> object:
            return self._truth((*row, moment_at(time)))

        start, before, last = EARLIEST, truth(EARLIEST), truth(LATEST)
        for _ in range(_MOST_TURNS):
            if before is last:
                return
            yield (start := _first_change(truth, before, start, self._guess(row)))
            before = truth(start)

    def _guess(self, row: Row) -> int:
        """Where the sides meet, if one moves as fast as time does and they meet after 1970."""
        left, right = (side((*row, _ORIGIN)) for side in self._sides)
        if isinstance(left, Moment) and isinstance(right, Moment):
            return abs(int((left.instant - right.instant) * 1000))
        if isinstance(left, Duration) and isinstance(right, Duration):
            return abs(int((left.seconds - right.seconds) * 1000))
        return 0


def _first_change(truth: Callable[[int], object], before: object, low: int, guess: int) -> int:
    """The truth is `before` at `low`, and another at `LATEST`. A guess that is right saves the bisection."""
    high, guesses = LATEST, [guess - 1, guess + 1, guess]
    while high - low > 1:
        middle = guesses.pop() if guesses else (low + high) // 2
        if low < middle < high:
            low, high = (middle, high) if truth(middle) is before else (low, middle)
    return high
