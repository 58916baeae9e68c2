"""Subscriptions on a topic with several splits get what they get with one."""

import random
from collections import defaultdict

import pytest

from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads
from sparqlwatch.operators.runtime.stage import Stage
from sparqlwatch.operators.subscriptions.matcher import Matcher
from tests.support.pipeline import Pipeline
from tests.support.streams import EX, PREFIX
from tests.support.topics import MemoryTopic

QUERY = PREFIX + "SELECT ?v FROM STREAM :s { ?a :kind :k%d ; :value ?v }"


def deliveries(rng):
    """Whole events, some of them twice, and events in two parts, each in any partition."""
    items = []
    for number in range(60):
        lines = [f"<{EX}a> <{EX}kind> <{EX}k{rng.randrange(8)}> .\n", f'<{EX}a> <{EX}value> "{number}" .\n']
        for text in rng.choice([["".join(lines)], ["".join(lines)] * 2, lines]):
            items.append((rng.randrange(4), MarkedEvent(f"<{EX}e{number}>", number, PlainQuads(text, None), size=2)))
    return items


@pytest.mark.parametrize("matching", ["osma", "csma"])
def test_each_event_notifies_once_wherever_its_copies_and_parts_are(monkeypatch, matching):
    matched, evaluated, solve = [], defaultdict(set), Matcher._solve

    def noting(matcher, member, event):
        evaluated[matcher._context.stage, matcher._context.key].add(event.name)
        return solve(matcher, member, event)

    monkeypatch.setattr(Matcher, "_solve", noting)
    for parallelism in (1, 3):
        evaluated.clear()
        topic, items = MemoryTopic(monkeypatch, 4), deliveries(random.Random(0))
        with Pipeline(parallelism=parallelism, crashes=0.2) as job:
            for kind in range(2):
                job.add(f"q{kind}", QUERY % kind, topic.options(matching=matching))
            topic.catch_up(job)
            for start in range(0, len(items), 25):
                topic.batches.append((items[start : start + 25], None))
                topic.catch_up(job)
            matched.append([sorted(event.event for event in job.events(f"q{kind}")) for kind in range(2)])
            for kind in range(2):
                job.remove(f"q{kind}")
            job.settle()
            assert job.state() == {}
    kinds = [{event.name[1:-1] for _, event in items if f"k{kind}>" in event.quads.text} for kind in range(2)]
    assert matched == [list(map(sorted, kinds))] * 2
    in_parts = {event.name for _, event in items if len(event.quads) == 1}
    assert sorted(stage for stage, _ in evaluated) == [Stage.ADMIT, *[Stage.MATCH] * 3]
    assert all((name in in_parts) == (stage is Stage.ADMIT) for (stage, _), own in evaluated.items() for name in own)
