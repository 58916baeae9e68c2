"""A change trace with a feed that wakes the polls, beside the polling policies with no feed.

The trace's slots are taken for hours, and each change gets a seeded moment in its hour. The feed shows it then, and the
endpoint has it up to `lag` later. The settings are those of a public endpoint, and no clauses are merged.
"""

import heapq
import math
from collections import deque
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from rich import box
from rich.table import Table

from sparqlwatch.benchmarks.schedule_replay import replay
from sparqlwatch.datasets.change_traces import Trace
from sparqlwatch.model.endpoint_settings import Profile
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.operators.polling.policies import ChangeRate, Hybrid, Policy, TimeToLive
from sparqlwatch.operators.polling.scheduler import BudgetUse, History, Scheduler, Woken

_HOUR = 3_600_000
_BUDGETS = (15, 50, 150, 300, 1000)
"""Seconds in each slot, for the policies. The last pays for polling everything in every slot."""
_POLICIES: dict[str, Policy] = {
    "hybrid": Hybrid(),
    "round-robin": Policy(),
    "change-rate": ChangeRate(),
    "ttl": TimeToLive(60),
    "ttl-reset": TimeToLive(60, reset=True),
}


class Outcome(Struct):
    """`delay` is the mean, in seconds, from when the endpoint has a change to the start of the poll that finds it."""

    name: str
    requests: int
    delay: float


class _Change(NamedTuple):
    shown: int
    served: int
    query: int


def compare_waking(trace: Trace, seed: int = 1) -> list[Outcome]:
    """The first is with the feed."""
    profile, random = Profile(), np.random.default_rng(seed)
    moments = [
        (hour * _HOUR + int(random.integers(_HOUR)), int(query))
        for hour, (queries, _) in enumerate(trace.slots)
        for query in queries
    ]
    changes = sorted(_Change(shown, shown + int(random.integers(profile.lag)), query) for shown, query in moments)
    costs, end = trace.costs, len(trace.slots) * _HOUR + 2 * profile.lag
    outcomes = [_with_feed(changes, [1000 * cost for cost in costs.tolist()], profile, end)]
    slots: list[set[int]] = [set() for _ in range(math.ceil(end / profile.slot))]
    for change in changes:
        slots[change.served // profile.slot].add(change.query)
    by_slot = Trace(trace.name, costs, [(np.fromiter(own, np.intp), np.ones(len(own))) for own in slots])
    wait = sum(-change.served % profile.slot for change in changes) / len(changes)
    for name, policy in _POLICIES.items():
        for budget in _BUDGETS:
            metrics = replay(by_slot, policy, budget, profile.max_staleness // profile.slot)
            delay = (wait + profile.slot * metrics.total_delay / len(changes)) / 1000
            outcomes.append(Outcome(f"{name}, {budget} s a slot", metrics.executions, delay))
    return outcomes


def rival(outcomes: list[Outcome]) -> Outcome:
    """The policy with the fewest requests among those with no more delay than the feed, or else with the least."""
    woken, *polling = outcomes
    return min(polling, key=lambda each: (max(each.delay, woken.delay), each.requests))


def waking_table(name: str, outcomes: list[Outcome]) -> Table:
    best = rival(outcomes)
    caption = f"With the feed: {best.requests / outcomes[0].requests:.1f} times fewer requests than {best.name}."
    shown = Table("schedule", "requests", "mean delay (s)", title=name, caption=caption, box=box.SIMPLE_HEAD)
    for each in outcomes:
        shown.add_row(each.name, f"{each.requests:,}", f"{each.delay:,.1f}")
    return shown


def _with_feed(changes: list[_Change], costs: list[float], profile: Profile, end: int) -> Outcome:
    """Through the job's scheduler, on a simulated clock."""
    scheduler, coming, running = Scheduler(profile, BudgetUse()), deque(changes), list[tuple[int, int, int]]()
    histories = [History(prompt=False, costs=(cost,)) for cost in costs]
    woken: dict[int, Woken | None] = dict.fromkeys(range(len(costs)))
    unseen: list[list[int]] = [[] for _ in costs]

    def schedule(query: int) -> None:
        if all(query != other for _, _, other in running):
            scheduler.put(str(query), histories[query], PollInterval(woken=True), woken=filter(None, [woken[query]]))

    for query in woken:
        schedule(query)
    now = requests = delay = 0
    while now < end:
        while coming and coming[0].shown <= now:
            change = coming.popleft()
            woken[change.query] = Woken(now)
            unseen[change.query].append(change.served)
            schedule(change.query)
        while running and running[0][0] <= now:
            _, started, query = heapq.heappop(running)
            found = [served for served in unseen[query] if served <= started]
            unseen[query] = [served for served in unseen[query] if served > started]
            delay += started - min(found, default=started)
            scheduler.settle(str(query), now, costs[query])
            scheduler.answered(histories[query], started, costs[query], 1, float(bool(found)))
            woken[query] = (last := woken[query]) and last.after_poll(started, profile.lag)
            schedule(query)
        while (name := scheduler.take(now)) is not None:
            scheduler.remove(name)
            heapq.heappush(running, (now + math.ceil(costs[int(name)]), now, int(name)))
            requests += 1
        due = scheduler.next_time(now) if len(running) < profile.concurrency else None
        times = [due, running[0][0] if running else None, coming[0].shown if coming else None, end]
        now = max(now + 1, min(time for time in times if time is not None))
    delay += sum(max(end - min(own), 0) for own in unseen if own)
    return Outcome("woken by the feed", requests, delay / len(changes) / 1000)
