"""Which of an endpoint's clauses to poll next. Every operation takes logarithmic time.

Invariant: a poll starts only while its slot has budget left. What a poll overruns is taken from the next slots,
so over any period the execution time passes the budget by no more than the polls last started.

Three kinds of poll take turns, so that none starves another: prompt ones (a new clause, new keys), timed ones
(a fixed interval, a retry, a confirmation, a change that a feed has shown), and learnt ones, which the policy orders.
"""

import math
import random
from collections import Counter, deque
from collections.abc import Iterable
from statistics import median_low

from msgspec import Struct

from sparqlwatch.model.endpoint_settings import Profile
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.times import format_duration
from sparqlwatch.operators.polling.clause_queue import ClauseQueue
from sparqlwatch.operators.polling.policies import Policy, lead, named

_LONGEST_FIXED_BACKOFF = 60_000
_FIRST_BACKOFF_SHARE = 0.25
"""Of a slot. It is doubled for each failure in a row, the first included."""
_MOST_DOUBLINGS = 40
"""Far past any longest backoff. It keeps the power from overflowing."""
_MOST_HALVINGS = 24
"""They bring a catalog's longest interval, a week, down to 36 ms."""
_WAKE_HALVINGS = 5
"""Woken polls are at least a slot apart, halved so often. Each that finds nothing new takes one halving back."""
_KEPT_COSTS = 5
"""A clause's cost is the median of its last polls."""
_LEAST_COST = 0.01
"""In milliseconds. Policies take the logarithm of a cost."""


class History(Struct, array_like=True):
    """What is known of one clause's polls. Times are milliseconds."""

    last: int = 0
    """When the poll that gave the last answer started."""
    prompt: bool = True
    failures: int = 0
    retry: int = 0
    costs: tuple[float, ...] = ()
    requests: int = 1
    policy: str = ""
    memory: tuple[float, ...] = ()
    halvings: int = 0
    """How often the catalog's interval is halved: once more for each change, once less for each poll without."""
    unconfirmed: bool = False
    """The last answer was new, and counts only if more polls confirm it."""
    in_vain: int = 0
    """How many polls in a row have found nothing new."""


class Woken(Struct, array_like=True, frozen=True):
    """When a feed last showed a change that may concern a clause, and whether a poll has started since."""

    time: int
    is_polled: bool = False

    def after_poll(self, started: int, lag: int) -> "Woken | None":
        """It is over once the endpoint has been asked after its lag."""
        return None if started >= self.time + lag else Woken(self.time, started >= self.time)


class BudgetUse(Struct, array_like=True):
    """The execution time charged to the slot of this number."""

    slot: int = 0
    spent: float = 0


class _Entry(Struct):
    history: History
    interval: PollInterval
    load: float
    rank: float = 0
    deadline: float = 0


class Scheduler:
    def __init__(self, profile: Profile, spending: BudgetUse, policy: Policy | None = None) -> None:
        self.profile, self.spending = profile, spending
        self.policy = policy or named(profile.policy, profile.max_staleness / profile.slot)
        self._entries: dict[str, _Entry] = {}
        self._running: dict[str, float] = {}
        self._lanes = {(prompt, budgeted): ClauseQueue() for prompt in (True, False) for budgeted in (True, False)}
        self._resting, self._by_rank, self._by_deadline = ClauseQueue(), ClauseQueue(), ClauseQueue()
        self._turns = deque([*self._lanes, None])
        self._clock = 0.0
        self._fixed_share = 0.0
        """The part of the endpoint's allowance that fixed intervals take."""
        self._learnt_load = 0.0
        self._bounds: Counter[int] = Counter()

    def put(
        self, name: str, history: History, interval: PollInterval, not_before: int = 0, woken: Iterable[Woken] = ()
    ) -> None:
        """Schedule a clause that is not being polled, in place of any entry. `not_before` is for a prompt poll."""
        self.remove(name)
        if history.policy != self.profile.policy:
            history.policy, history.memory = self.profile.policy, self.policy.blank
        profile, load, bound = self.profile, self.load(history), self._bound(interval)
        entry = self._entries[name] = _Entry(history, interval, load)
        self._count(entry, 1)
        budgeted = not interval.every or "budget" in profile.chosen
        soon = history.last + (profile.slot >> max(_WAKE_HALVINGS - history.in_vain, 0))
        wake = min((each.time + profile.lag if each.is_polled else soon for each in woken), default=math.inf)
        if history.prompt:
            self._lanes[True, budgeted].put(name, not_before, history.last)
        elif history.failures:
            self._lanes[False, budgeted].put(name, history.retry)
        elif wake < history.last + (interval.every or (profile.slot if history.unconfirmed else bound)):
            self._lanes[False, True].put(name, wake)
        elif interval.every:
            self._lanes[False, budgeted].put(name, history.last + interval.every)
        elif history.unconfirmed:
            self._lanes[False, budgeted].put(name, history.last + profile.slot)
        else:
            entry.rank = float(self.policy.rank(history.memory, history.last / profile.slot, load, self._clock))
            entry.deadline = history.last + bound
            rest = bound if interval.woken else min(self._rest(history, interval), bound)
            self._resting.put(name, history.last + rest)

    def remove(self, name: str) -> None:
        if entry := self._entries.pop(name, None):
            self._count(entry, -1)
            self._unqueue(name)

    def take(self, now: int) -> str | None:
        """The clause to poll now, if there is one. Call `settle` when the poll ends."""
        if len(self._running) >= self.profile.concurrency:
            return None
        funded = self._funded_at(now) <= now
        for _ in range(len(self._turns)):
            lane = self._turns[0]
            self._turns.rotate(-1)
            if lane is None:
                name = self._take_learnt(now) if funded else None
            else:
                name = next(self._lanes[lane].take_until(now), None) if funded or not lane[1] else None
            if name is not None:
                self._running[name] = _cost(self._entries[name].history)
                return name
        return None

    def settle(self, name: str, now: int, cost: float) -> None:
        self._open_slot(now)
        del self._running[name]
        self.spending.spent += cost

    def next_time(self, now: int) -> int | None:
        """When `take` will next give a clause, unless a poll ends before."""
        funded = self._funded_at(now)
        queues = [(queue, funded if budgeted else now) for (_, budgeted), queue in self._lanes.items()]
        times = [max(queue.first()[0], earliest) for queue, earliest in [*queues, (self._resting, funded)] if queue]
        if self._by_rank:
            times.append(funded)
        return math.ceil(min(times)) if times else None

    def answered(self, history: History, started: int, cost: float, requests: int, distance: float | None) -> None:
        """Learn from a poll. `distance` is 0 for the same answer, and None if there was none to compare with."""
        if distance is not None:
            gap, changed = max(started - history.last, 1) / self.profile.slot, float(distance > 0)
            history.memory = tuple(map(float, self.policy.learn(history.memory, gap, changed, distance)))
            history.halvings = min(history.halvings + 1, _MOST_HALVINGS) if changed else max(history.halvings - 1, 0)
            history.in_vain = 0 if changed else min(history.in_vain + 1, _WAKE_HALVINGS)
        history.costs = (*history.costs, cost)[-_KEPT_COSTS:]
        history.last, history.requests, history.failures = started, requests, 0

    def failed(self, history: History, interval: PollInterval, now: int) -> None:
        """Back off exponentially, with jitter."""
        first, longest = self.profile.slot * _FIRST_BACKOFF_SHARE, self.profile.max_backoff
        if interval.every:
            first, longest = min(first, interval.every), max(min(longest, _LONGEST_FIXED_BACKOFF), interval.every)
        history.failures += 1
        history.retry = now + round(
            min(first * 2 ** min(history.failures, _MOST_DOUBLINGS), longest) * random.uniform(0.5, 1)
        )

    def budget_used(self, now: int) -> float | None:
        self._open_slot(now)
        return self.spending.spent / self.profile.budget if self.profile.budget else None

    def shortfall(self) -> str | None:
        """Why the intervals or the staleness bound that were asked for cannot be kept, if they cannot."""
        limits = "the endpoint's budget, rate and concurrency"
        if self._fixed_share > 1:
            return f"cannot keep the fixed intervals: they take {self._fixed_share:.1f} times what {limits} allow"
        if self.policy.bounds_staleness and self._bounds:
            bound, possible = min(self._bounds), self._lead() - self.profile.slot
            if possible > bound:
                return (
                    f"cannot keep answers fresher than {format_duration(bound)}: "
                    f"{limits} allow about {format_duration(math.ceil(possible / 1000) * 1000)}"
                )
        return None

    def _take_learnt(self, now: int) -> str | None:
        for name in self._resting.take_until(now):
            entry = self._entries[name]
            self._by_rank.put(name, entry.rank, entry.history.last)
            self._by_deadline.put(name, entry.deadline)
        if not self._by_rank:
            return None
        deadline, name = self._by_deadline.first()
        if not self.policy.bounds_staleness or deadline > now + self._lead():
            rank, name = self._by_rank.first()
            self._clock = max(self._clock, rank)
        self._unqueue(name)
        return name

    def _open_slot(self, now: int) -> None:
        spending, profile = self.spending, self.profile
        if (passed := now // profile.slot - spending.slot) == 0:
            return
        spending.slot += passed
        spending.spent = max(spending.spent - passed * profile.budget, 0) if profile.budget and passed > 0 else 0

    def _lead(self) -> float:
        """In milliseconds. As the kinds of poll take turns, fixed intervals leave about half at the least."""
        slot = self.profile.slot
        return lead(self._learnt_load / max(1 - self._fixed_share, 0.5) / slot) * slot

    def _funded_at(self, now: int) -> int:
        self._open_slot(now)
        if self.profile.budget is None:
            return now
        slots = int((self.spending.spent + sum(self._running.values())) // self.profile.budget)
        return (self.spending.slot + slots) * self.profile.slot if slots else now

    def _rest(self, history: History, interval: PollInterval) -> float:
        rest = float(self.policy.rest(history.memory))
        if interval.first is None:
            return rest * self.profile.slot
        return max(rest * min(self.profile.slot, interval.first), interval.first >> history.halvings)

    def _bound(self, interval: PollInterval) -> int:
        """A catalog's interval lifts the default bound, but not one that was configured."""
        lifted = 0 if "max_staleness" in self.profile.chosen else interval.first or 0
        return max(self.profile.max_staleness, lifted)

    def load(self, history: History) -> float:
        """The milliseconds of the endpoint's whole allowance that one poll takes."""
        profile, cost = self.profile, _cost(history)
        return max(
            cost / profile.concurrency,
            cost * profile.slot / profile.budget if profile.budget else 0,
            history.requests * 1000 / profile.rate if profile.rate else 0,
        )

    def _count(self, entry: _Entry, sign: int) -> None:
        if entry.interval.every:
            self._fixed_share += sign * entry.load / entry.interval.every
        else:
            self._learnt_load += sign * entry.load
            self._bounds[bound := self._bound(entry.interval)] += sign
            if not self._bounds[bound]:
                del self._bounds[bound]

    def _unqueue(self, name: str) -> None:
        for queue in (self._resting, self._by_rank, self._by_deadline, *self._lanes.values()):
            queue.discard(name)


def _cost(history: History) -> float:
    return max(median_low(history.costs or (0,)), _LEAST_COST)
