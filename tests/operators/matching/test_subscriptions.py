"""Subscriptions on a topic with several splits get what they get with one."""

import random

import pytest

from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads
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
    matched, evaluated = [], []
    for parallelism in (1, 3):
        topic, items = MemoryTopic(monkeypatch, 4), deliveries(random.Random(0))
        with Pipeline(parallelism=parallelism, crashes=0.2) as job:
            for kind in range(2):
                job.add(f"q{kind}", QUERY % kind, topic.options(matching=matching))
            topic.catch_up(job)
            for start in range(0, len(items), 25):
                topic.batches.append((items[start : start + 25], None))
                topic.catch_up(job)
            matched.append([sorted(event.event for event in job.events(f"q{kind}")) for kind in range(2)])
            evaluated.append(job.counters["events_for_subscriptions"])
            for kind in range(2):
                job.remove(f"q{kind}")
            job.settle()
            assert job.state() == {}
    kinds = [{event.name[1:-1] for _, event in items if f"k{kind}>" in event.quads.text} for kind in range(2)]
    assert matched == [list(map(sorted, kinds))] * 2
    assert evaluated[1] < evaluated[0] * 3 / 4
