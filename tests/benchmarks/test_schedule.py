"""The traces and the replay behind `bench schedule`."""

import json
from collections import Counter

import numpy as np
import pytest

from sparqlwatch.benchmarks.schedule import PAPER_POLICIES
from sparqlwatch.benchmarks.schedule_replay import Judge, Metrics, clairvoyant, replay
from sparqlwatch.cli.bench.schedule import schedule
from sparqlwatch.datasets.change_traces import Trace, read_trace, seeded_trace
from sparqlwatch.model.endpoint_settings import Profile
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.operators.polling.policies import Hybrid, Policy
from sparqlwatch.operators.polling.scheduler import BudgetUse, History, Scheduler
from tests.support.data import DATA, needs_data

POLICIES = {"hybrid": Hybrid(), **PAPER_POLICIES}


def trace_of(costs, slots):
    return Trace("test", np.array(costs), [(np.array(slot, np.intp), np.full(len(slot), 0.5)) for slot in slots])


def write_trace(folder, changes):
    (folder / "queries.csv").write_text("query,rows_at_version_0\n1,0\n2,4\n")
    (folder / "changes.csv").write_text("query,version,rows\n" + changes)
    return folder


def test_the_metrics_of_a_small_timeline():
    # Round robin polls queries 0, 1, 2, 0. Query 2 is seen two slots late, and query 1's change is never seen.
    trace = trace_of([1.0, 1.0, 1.0], [[0, 2], [2], [], [1]])
    assert replay(trace, Policy(), 1, 9) == Metrics(4, 2, 2, 0.5, 3, 2, 2, 1)
    assert clairvoyant(trace, 2) == Metrics(4, 0, 4, 1.0, 0, 0, 0, 0)


@pytest.mark.parametrize("name", ["hybrid", "round-robin", "longest-job 0.5", "change-rate 0.5", "dynamics", "ttl 32"])
def test_the_replay_chooses_as_the_jobs_scheduler_does(name):
    chance, policy = np.random.default_rng(1), POLICIES[name]
    rates = chance.random(80) ** 6
    trace = trace_of(chance.uniform(1, 50, 80), [np.flatnonzero(chance.random(80) < rates) for _ in range(60)])
    profile = Profile(slot=1000, budget=250, concurrency=256, rate=None, max_staleness=20_000)
    scheduler, judge = Scheduler(profile, BudgetUse(), policy), Judge(trace)
    histories = [History(prompt=False, costs=(cost,)) for cost in trace.costs]
    for query, history in enumerate(histories):
        scheduler.put(f"{query:02}", history, PollInterval())
    for slot in range(1, 61):
        judge.begin(slot)
        polled = []
        while taken := scheduler.take(slot * 1000):
            polled.append(int(taken))
        for query, distance in zip(polled, judge.poll(slot, np.array(polled, np.intp)), strict=True):
            scheduler.settle(f"{query:02}", slot * 1000, trace.costs[query])
            scheduler.answered(histories[query], slot * 1000, trace.costs[query], 1, distance)
            scheduler.put(f"{query:02}", histories[query], PollInterval())
    assert judge.finish() == replay(trace, policy, 250, 20)


def test_a_seeded_trace_has_the_papers_statistics():
    trace = seeded_trace(7)
    counts = Counter(query for queries, _ in trace.slots for query in queries)
    assert (len(trace.costs), len(trace.slots), len(counts), trace.changes) == (10_000, 2208, 352, 15_256)
    assert (Counter(counts.values())[1], Counter(counts.values())[2], max(counts.values())) == (191, 38, 1765)


@needs_data("change-trace")
def test_the_recorded_trace():
    trace = read_trace(DATA / "change-trace")
    assert (len(trace.costs), trace.changes) == (62, 2574)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [("1,x,1\n", "line 2: version must be a whole number, not .x"), ("3,1,1\n", "not in queries"), ("", "no changes")],
)
def test_a_bad_trace_is_refused(tmp_path, changes, cause):
    with pytest.raises(UserError, match=cause):
        read_trace(write_trace(tmp_path, changes))


def test_the_command_prints_tables_and_writes_json_and_a_plot(tmp_path, capsys):
    schedule([write_trace(tmp_path, "1,1,1\n2,3,5\n1,9,0\n")], None, tmp_path)
    assert capsys.readouterr().out.count("clairvoyant") == 3
    unlimited = json.loads((tmp_path / "schedule.json").read_text())[-1]
    assert unlimited["policies"]["hybrid"]["relevant"] == 3
    assert (tmp_path / "schedule.png").read_bytes().startswith(b"\x89PNG")
