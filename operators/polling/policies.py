"""When a clause is worth polling again, and which goes first when the budget is short.

All but `Hybrid` are from Knuth, Hartig and Sack, "Scheduling Refresh Queries for Keeping Results from a SPARQL
Endpoint Up-to-Date". Their ranks decay with time, but at the same rate for every clause, so the order is that
of a key which is fixed at the last poll. A scheduler therefore never ranks a waiting clause again.

Times are in slots. Every formula works on numbers, for the job, and on arrays of them, for replays.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sparqlwatch.model.endpoint_settings import PolicyName

Value: TypeAlias = Any
"""A float, or an array with one for each clause."""
Memory: TypeAlias = tuple[Value, ...]

_TINY = 1e-300


class Policy:
    """The base is round robin: every clause is due in every slot, and the least current goes first."""

    blank: Memory = ()
    """What is remembered of a clause after its first answer."""
    needs_distance = False
    bounds_staleness = False

    def learn(self, memory: Memory, gap: Value, changed: Value, distance: Value) -> Memory:
        """After a poll `gap` slots past the last. `changed` is 0 or 1, and `distance` is Jaccard's."""
        return memory

    def rest(self, memory: Memory) -> Value:
        """Slots until the clause is due."""
        return 1.0

    def rank(self, memory: Memory, last: Value, cost: Value, clock: float) -> Value:
        """The lowest goes first, then the least current. `clock` is the highest rank that has had its turn."""
        return last


@dataclass
class JobLength(Policy):
    """Shortest or longest job first, with ageing: the logarithm of the paper's formulas 2 and 3."""

    longest: bool
    decay: float = 0.5

    def rank(self, memory: Memory, last: Value, cost: Value, clock: float) -> Value:
        return self.decay * last + (-1 if self.longest else 1) * np.log(cost)


@dataclass
class ChangeRate(Policy):
    """A decaying sum of +1 for each change and -1 for each poll without one. The highest goes first."""

    decay: float = 0.5
    blank = (0.0,)

    def learn(self, memory: Memory, gap: Value, changed: Value, distance: Value) -> Memory:
        return (memory[0] * np.exp(-self.decay * gap) + 2 * changed - 1,)

    def rank(self, memory: Memory, last: Value, cost: Value, clock: float) -> Value:
        # Ordered as -sum * exp(decay * last), which would overflow. The bracket is always positive.
        return -np.sign(memory[0]) * (np.log(np.maximum(np.abs(memory[0]), _TINY) / _TINY) + self.decay * last)


@dataclass
class Dynamics(ChangeRate):
    """A decaying sum of the Jaccard distances between successive answers. The highest goes first."""

    decay: float = 1.0
    needs_distance = True

    def learn(self, memory: Memory, gap: Value, changed: Value, distance: Value) -> Memory:
        return (memory[0] * np.exp(-self.decay * gap) + distance,)


@dataclass
class TimeToLive(Policy):
    """The interval doubles up to `longest` while nothing changes. A change halves or resets it."""

    longest: float
    reset: bool = False
    blank = (1.0,)

    def learn(self, memory: Memory, gap: Value, changed: Value, distance: Value) -> Memory:
        shorter = 1.0 if self.reset else np.maximum(memory[0] / 2, 1.0)
        return (changed * shorter + (1 - changed) * np.minimum(memory[0] * 2, self.longest),)

    def rest(self, memory: Memory) -> Value:
        return memory[0]

    def rank(self, memory: Memory, last: Value, cost: Value, clock: float) -> Value:
        return last + memory[0]


@dataclass
class Hybrid(Policy):
    """Polls each clause in proportion to sqrt(change rate / cost), which gives the least total delay for a budget.

    The rate is the sum of a long-run estimate and a burst, which a change raises and quiet slots wear off. Turns
    are dealt by stride scheduling, so the intervals stretch and shrink to fit any budget. A clause that nears
    its staleness bound goes ahead of all these turns (see `lead`).
    """

    prior: float = 0.005
    """Changes credited to a clause that has shown none."""
    horizon: float = 3000.0
    """Slots after which the long-run estimate has mostly forgotten."""
    burst: float = 0.2
    """Changes a slot that are expected just after one was seen."""
    cooling: float = 20.0
    """Slots after which a burst has mostly worn off."""
    blank = (0.0, 10.0, 0.0)
    bounds_staleness = True

    def learn(self, memory: Memory, gap: Value, changed: Value, distance: Value) -> Memory:
        changes, watched, burst = memory
        kept = np.exp(-gap / self.horizon)
        # A change came, on average, halfway through the gap, and the rest of the gap says nothing.
        quiet = gap - changed * np.maximum(gap - 1, 0) / 2
        burst = burst * np.exp(-gap / self.cooling) + changed * self.burst
        return changes * kept + changed, watched * kept + quiet, burst

    def rank(self, memory: Memory, last: Value, cost: Value, clock: float) -> Value:
        changes, watched, burst = memory
        return clock + np.sqrt(cost / ((changes + self.prior) / watched + burst))


def named(name: PolicyName, max_staleness: float) -> Policy:
    longest = max(max_staleness, 1.0)
    policies: dict[PolicyName, Policy] = {
        "hybrid": Hybrid(),
        "round-robin": Policy(),
        "shortest-job": JobLength(longest=False),
        "longest-job": JobLength(longest=True),
        "change-rate": ChangeRate(),
        "dynamics": Dynamics(),
        "ttl": TimeToLive(longest),
        "ttl-reset": TimeToLive(longest, reset=True),
    }
    return policies[name]


def lead(round_trip: float) -> float:
    """How many slots before its deadline a clause goes first, if polling every clause once takes `round_trip`.

    Such clauses go in the order of their deadlines, so no more than one round can be ahead of any. A slot and a
    tenth are kept in hand, for polls that straddle slots and for costs that were underestimated.
    """
    return 1.1 * round_trip + 1
