import numpy as np

from sparqlwatch.benchmarks.waking import Outcome, compare_waking, rival
from sparqlwatch.datasets.change_traces import Trace


def test_a_feed_costs_two_polls_for_a_change_beside_those_of_the_staleness_bound():
    quiet, changed = (np.empty(0, np.intp), np.empty(0)), (np.array([0]), np.ones(1))
    woken, *polling = compare_waking(Trace("t", np.ones(2), [quiet, changed, quiet, changed]))
    assert 2 * 3 + 2 <= woken.requests <= 2 * 4 + 4 and 0 < woken.delay <= 60
    assert max(each.requests for each in polling) == 2 * (4 * 60 + 2)


def test_the_rival_has_the_fewest_requests_at_no_greater_delay():
    outcomes = [Outcome("feed", 1, 10), Outcome("slow", 5, 11), Outcome("dear", 90, 1), Outcome("fair", 50, 10)]
    assert rival(outcomes).name == "fair" and rival(outcomes[:2]).name == "slow"
