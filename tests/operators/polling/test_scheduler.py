"""Schedules, on a clock that the test moves."""

import itertools
import math
import random
from collections import defaultdict

import pytest

from sparqlwatch.model.plan import PollInterval
from sparqlwatch.operators.polling.policies import ChangeRate, Dynamics, JobLength
from sparqlwatch.operators.polling.scheduler import BudgetUse, History, Scheduler
from tests.support.endpoints import polling

PUBLIC = "https://public.example/sparql"
LEARNT = PollInterval()


def timeline(costs, seconds, changes=lambda name, time: False, intervals=None, **choices):
    """The seconds at which each clause is polled, one at a time. Costs are milliseconds."""
    choices = {"slot": "1s", "rate": "unlimited", "concurrency": 1} | choices
    scheduler, now = Scheduler(polling(**choices).profile(PUBLIC), BudgetUse()), 0
    histories, times, intervals = {name: History() for name in costs}, defaultdict(list), intervals or {}
    for name, history in histories.items():
        scheduler.put(name, history, intervals.get(name, LEARNT))
    while now < seconds * 1000:
        if (name := scheduler.take(now)) is None:
            assert scheduler.next_time(now) > now
            now = scheduler.next_time(now)
            continue
        history = histories[name]
        scheduler.answered(history, now, costs[name], 1, float(changes(name, now / 1000)) if times[name] else None)
        times[name].append(now / 1000)
        now, history.prompt = now + costs[name], False
        scheduler.settle(name, now, costs[name])
        scheduler.put(name, history, intervals.get(name, LEARNT))
    return times, scheduler


def gaps(times):
    return [later - earlier for earlier, later in itertools.pairwise(times)]


@pytest.mark.parametrize(
    ("policy", "interval", "changed_at", "expected"),
    [
        ("ttl", LEARNT, [], [0, 1, 3, 7, 15, 23]),
        ("ttl", LEARNT, [15], [0, 1, 3, 7, 15, 19, 27]),
        ("ttl-reset", LEARNT, [15], [0, 1, 3, 7, 15, 16, 18, 22]),
        ("hybrid", PollInterval(every=10_000), [10], [0, 10, 20]),
        ("hybrid", PollInterval(first=8000), [], [0, 8, 16, 24]),
        ("hybrid", PollInterval(first=8000), [8, 12], [0, 8, 12, 14, 18, 26]),
        ("hybrid", PollInterval(first=3_600_000), [], [0, 8, 16, 24]),
    ],
)
def test_intervals(policy, interval, changed_at, expected):
    times, _ = timeline(
        {"a": 1}, 28, lambda _, time: time in changed_at, {"a": interval}, policy=policy, max_staleness="8s"
    )
    assert times["a"] == expected


def test_a_catalogs_interval_lifts_the_default_bound():
    assert timeline({"a": 1}, 90_000, intervals={"a": PollInterval(first=86_400_000)})[0]["a"] == [0, 86_400]


@pytest.mark.parametrize(
    ("policy", "favourite"),
    [
        ("shortest-job", "cheap"),
        ("longest-job", "dear"),
        ("change-rate", "hot"),
        ("dynamics", "hot"),
        ("hybrid", "hot"),
    ],
)
def test_what_each_policy_prefers(policy, favourite):
    costs = {"cheap": 5, "dear": 100, "hot": 20} | {f"other {number}": 20 for number in range(9)}
    times, _ = timeline(costs, 200, lambda name, _: name == "hot", policy=policy, budget="80ms")
    assert max(times, key=lambda name: len(times[name])) == favourite


def test_round_robin_treats_all_alike():
    times, _ = timeline(
        {"a": 5, "b": 100, "c": 20}, 100, lambda name, _: name == "c", policy="round-robin", budget="30ms"
    )
    assert max(map(len, times.values())) - min(map(len, times.values())) <= 1


@pytest.mark.parametrize(
    ("policy", "formula"),
    [
        (JobLength(longest=False), lambda total, age, cost: math.exp(-0.5 * age) * cost),
        (JobLength(longest=True), lambda total, age, cost: math.exp(-0.5 * age) / cost),
        (ChangeRate(), lambda total, age, cost: -total * math.exp(-0.5 * age)),
        (Dynamics(), lambda total, age, cost: -total * math.exp(-age)),
    ],
)
def test_fixed_ranks_order_clauses_as_the_papers_decaying_ones(policy, formula):
    chance, now = random.Random(1), 1_700_000_000
    clauses = [(chance.uniform(-3, 3), chance.uniform(0, 30), chance.uniform(1, 99)) for _ in range(200)]
    ours = sorted(clauses, key=lambda clause: policy.rank(clause[:1], now - clause[1], clause[2], 0))
    assert ours == sorted(clauses, key=lambda clause: formula(*clause))


@pytest.mark.parametrize("interval", [LEARNT, PollInterval(every=100)])
def test_a_configured_budget_holds_and_an_overrun_is_repaid(interval):
    costs = {"a": 30, "b": 450, "c": 70}
    times, scheduler = timeline(costs, 100, intervals=dict.fromkeys(costs, interval), budget="100ms")
    assert 9900 <= sum(len(times[name]) * costs[name] for name in costs) <= 100 * 100 + 450
    assert bool(scheduler.shortfall()) == bool(interval.every)


def test_the_default_budget_does_not_hold_back_a_fixed_interval():
    times, _ = timeline({"a": 900}, 100, intervals={"a": PollInterval(every=1000)}, slot="1m")
    assert set(gaps(times["a"])) == {1}


def test_fixed_intervals_cannot_starve_learnt_ones():
    times, _ = timeline({"fixed": 50, "learnt": 50}, 20, intervals={"fixed": PollInterval(every=1)})
    assert max(gaps(times["learnt"])) < 1.2


@pytest.mark.parametrize("seed", range(5))
def test_the_hybrid_keeps_its_bound_whenever_it_does_not_say_otherwise(seed):
    chance = random.Random(seed)
    costs = {str(name): chance.randint(1, 100) for name in range(60)}
    bound = math.ceil(sum(costs.values()) / 200 * chance.uniform(1.11, 2))
    hot = set(chance.sample(sorted(costs), 10))
    times, scheduler = timeline(costs, 400, lambda name, _: name in hot, budget="200ms", max_staleness=f"{bound}s")
    assert scheduler.shortfall() is None
    assert max(max(gaps([*polls, 400])) for polls in times.values()) <= bound


def test_the_hybrid_says_what_staleness_the_budget_allows():
    _, scheduler = timeline({str(name): 100 for name in range(19)}, 60, budget="100ms", max_staleness="10s")
    assert scheduler.shortfall().endswith(
        "fresher than 10s: the endpoint's budget, rate and concurrency allow about 21s"
    )


@pytest.mark.parametrize(
    ("url", "interval", "longest"),
    [
        (PUBLIC, LEARNT, 900_000),
        (PUBLIC, PollInterval(every=200), 60_000),
        ("http://localhost/", PollInterval(every=200), 2000),
    ],
)
def test_failures_back_off_with_jitter_up_to_a_cap(url, interval, longest):
    scheduler, history, waits = Scheduler(polling().profile(url), BudgetUse()), History(), []
    for _ in range(60):
        scheduler.failed(history, interval, 0)
        waits.append(history.retry)
    assert waits[0] < longest / 4
    assert all(longest / 2 <= wait <= longest for wait in waits[20:])
    assert len(set(waits[20:])) > 10
