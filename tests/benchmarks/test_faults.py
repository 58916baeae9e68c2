"""The judge of a fault run must be able to fail."""

import pytest

from sparqlwatch.benchmarks.faults.judge import Judge, Violation
from sparqlwatch.benchmarks.faults.workload import STREAM, Workload
from sparqlwatch.model.events import Event


def event(query, seq, kind, **fields):
    return Event(
        version=1, query=query, seq=seq, kind=kind, time="", vars=[], last=True, removed=[], added=[], **fields
    )


def match(seq, number):
    return event("matches", seq, "match", event=f"{STREAM}/{number}")


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([match(1, 1), match(1, 1)], "came twice"),
        ([match(1, 1), match(2, 1)], "was due"),
        ([match(2, 4), match(1, 1)], "was due"),
        ([event("window", 1, "snapshot", window_end="2024-01-01T00:00:02Z")], "window.*is wrong"),
        ([event("join", 1, "change")], "no snapshot"),
    ],
)
def test_a_repeat_a_loss_and_a_wrong_result_are_violations(events, cause):
    judge = Judge(Workload(["urn:a", "urn:b"], 0))
    judge.expect_snapshots()
    for each in events:
        judge.take(each)
    with pytest.raises(Violation, match=cause):
        judge.caught_up(0)
