"""The baseline, the expected counts, the relay and the checks of `bench monarch`, on real endpoints."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
import urllib3

from sparqlwatch.benchmarks import answers
from sparqlwatch.benchmarks.monarch.baseline import Baseline
from sparqlwatch.benchmarks.monarch.watches import Shapes, Watches
from sparqlwatch.benchmarks.monarch.workload import OneTemplate, sources
from sparqlwatch.benchmarks.served import wait_for
from sparqlwatch.benchmarks.session import Session, Tally
from sparqlwatch.benchmarks.suite import Mismatch, Miss
from sparqlwatch.datasets.companies import Companies
from sparqlwatch.datasets.monarch import TEMPLATES, template
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel
from tests.support.pipeline import Pipeline


@pytest.fixture(scope="module")
def endpoints():
    with sources(Companies(100)) as running:
        yield running


@pytest.mark.parametrize("shape", TEMPLATES, ids=lambda shape: shape.name)
def test_the_expected_counts_are_those_of_the_baseline(endpoints, shape):
    workload = OneTemplate(endpoints, shape, 12, distinct=True)
    names = ["q1", "q12"]
    baseline = Baseline(workload.texts(names, relayed=False))
    baseline.refresh()
    changed = [workload.watched[0], workload.watched[-1]]
    endpoints.raise_prices(changed)
    baseline.refresh()
    for name in names:
        assert baseline.result(name, endpoints).total() == workload.rows(workload.watched)[name] > 0
        assert (+baseline.changes[name]).total() == (-baseline.changes[name]).total() == workload.rows(changed)[name]


@pytest.mark.parametrize("name", ["LOW-1000", "MID-ALL", "HIGH-MIN", "MOST-ALL"])
def test_the_baseline_gives_the_same_rows_with_a_bind_join(endpoints, name):
    baseline, results = Baseline(OneTemplate(endpoints, template(name), 1).texts(["q1"], relayed=False)), []
    for baseline.binds in (False, True):
        baseline.refresh()
        results.append(baseline.result("q1", endpoints))
    assert results[0] == results[1] != {}


def test_the_watches_merged_by_hand_have_the_rows_of_them_all(endpoints):
    workload = Watches(endpoints, 5)
    baseline = Baseline({**workload.texts(list(workload.numbers), relayed=False), "all": workload.merged()})
    baseline.refresh()
    merged = {frozenset(cell for cell in row if cell[0] != "c") for row in baseline.result("all", endpoints)}
    assert merged == {row for name in workload.numbers for row in baseline.result(name, endpoints)}


@pytest.mark.parametrize(
    ("make", "batches"), [(Watches, 1), (partial(Shapes, width=1), 12), (partial(Shapes, width=9), 12)]
)
def test_watches_can_be_merged_and_random_shapes_cannot(endpoints, make, batches):
    workload = make(endpoints, 12)
    texts = workload.texts(list(workload.numbers), relayed=False)
    baseline, changed = Baseline(texts), workload.watched[:3]
    baseline.refresh()
    endpoints.raise_prices(changed)
    baseline.refresh()
    assert {name: (+change).total() for name, change in baseline.changes.items()} == workload.rows(changed)
    with Pipeline() as job:
        clauses = [job.add(name, text).plan.inputs[0] for name, text in texts.items()]
    assert len({clause.template.parts if clause.template else clause.id for clause in clauses}) == batches


@pytest.mark.parametrize(("name", "rows"), [("HIGH-ALL", 10), ("LEAST-ALL", 100)])
def test_the_checks_pass_true_events_and_fail_others(endpoints, name, rows):
    workload = OneTemplate(endpoints, template(name), 1)
    baseline = Baseline(workload.texts(["q1"], relayed=False))
    with Pipeline() as job:
        job.add("q1", workload.texts(["q1"], relayed=True)["q1"], Options(every="20ms"))
        job.until(lambda: job.events("q1"))
        endpoints.raise_prices([3])
        job.until(lambda: len(job.events("q1")) == 2)
    snapshot, change = [value for channel, _, value in job.written if channel is Channel.CHANGES]
    baseline.refresh()
    answers.require_equal(answers.folded([snapshot, change]), baseline.result("q1", endpoints), "q1")
    with pytest.raises(Mismatch, match=r"2 rows differ.*company-3>"):
        answers.require_equal(answers.folded([snapshot]), baseline.result("q1", endpoints), "q1")

    session = Session(None, patience=0.05)
    session.tallies["q1"] = tally = Tally()
    session.count("q1", snapshot)
    with pytest.raises(Miss, match="1 queries still lacked a change"):
        session.wait(["q1"], lambda tally: tally.events == 2, "a change")
    session.count("q1", change)
    assert (tally.events, tally.removed, tally.added) == (2, 1, rows + 1)
    with pytest.raises(Mismatch, match="event 2 after event 2"):
        session.count("q1", change)


def test_a_held_request_is_answered_from_the_data_at_its_release(endpoints):
    relay = endpoints.relays["stockmarket"]

    def ask():
        return urllib3.request("GET", relay.url, fields={"query": "ASK { <urn:a> <urn:b> <urn:c> }"}, timeout=30).data

    relay.hold(30)
    with ThreadPoolExecutor() as pool:
        held = pool.submit(ask)
        with pytest.raises(TimeoutError):
            held.result(0.1)
        endpoints.servers["stockmarket"].update("INSERT DATA { <urn:a> <urn:b> <urn:c> }")
        relay.open(once=True)
        assert b"true" in held.result(30)
        assert not relay.came_round
        repeat = pool.submit(ask)
        wait_for(lambda: relay.came_round, 30, "the repeat")
        assert len(relay.answered) == 1 and not repeat.done()
        relay.open()
        assert b"true" in repeat.result(30)
