"""The windows that release fd4679d stored go on, with every stage's real logic."""

import lzma
from pathlib import Path

import msgspec
import pytest

from sparqlwatch.model.events import Event
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import PollInterval, Registration
from sparqlwatch.model.times import parse_instant
from sparqlwatch.operators.polling.messages import Watch
from sparqlwatch.operators.runtime.stage import Stage
from tests.e2e.releases.windows_midway import ENDPOINT, EVENTS, HALFWAY, KINDS, PREFIX, QUERIES, SETTINGS, kinds
from tests.support.pipeline import Pipeline, fold
from tests.support.streams import evaluate, result_at, results, window
from tests.support.topics import MemoryTopic

STATE, REGISTRATIONS, BEFORE = msgspec.msgpack.decode(
    lzma.decompress(Path(__file__).with_name("fd4679d").joinpath("windows.msgpack.xz").read_bytes()),
    type=tuple[list[tuple[Stage, str, dict[str, bytes]]], dict[str, Registration], dict[str, list[Event]]],
)
TEXTS = [(time, " ".join(triples)) for time, triples in EVENTS]


def test_the_recording_has_hot_keys_a_builder_and_a_backlog():
    tables = {name.partition("|")[0].partition(":")[0] for _, _, held in STATE for name in held}
    assert tables >= {"partition-hot", "bloom-keys", "backlog", "events"}


@pytest.mark.parametrize("seed", range(4))
def test_every_window_before_and_after_agrees_with_pyoxigraph(monkeypatch, seed):
    topic, endpoints = MemoryTopic(monkeypatch), {ENDPOINT: kinds()}
    topic.events = HALFWAY
    with Pipeline(SETTINGS, seed=seed, crashes=0.1 * seed, endpoints=endpoints) as job:
        for stage, key, held in STATE:
            job._rig(stage, key).backend.update(held)
            job._rig(stage, key).timer = 0 if stage is Stage.MATCH else None
        for name, registration in REGISTRATIONS.items():
            job.events(name).extend(BEFORE[name])
            for clause in (source for source in registration.plan.inputs if isinstance(source, Clause)):
                job.post("test", Stage.POLL, clause.endpoint, Watch(clause, PollInterval(), 1))
        for number, (time, text) in enumerate(TEXTS[HALFWAY:]):
            if number == 2 * seed:
                endpoints[ENDPOINT + "down"] = kinds()
            topic.publish(job, [(0, time, text)])

        for name, (_, pattern, _) in QUERIES.items():
            query = f"{PREFIX} SELECT * {{ {pattern.replace('SERVICE', 'GRAPH')} }}"
            events, others = job.events(name), dict.fromkeys(endpoints, (KINDS,))
            assert [event.kind for event in events].count("snapshot") == 1
            if name == "triples":
                triples = [triple for _, own in EVENTS for triple in own]
                for end in range(4, len(triples) - 4, 4):
                    closed = EVENTS[(end - 1) // 3][0] + 1
                    last = max(e.seq for e in events if e.window_end and parse_instant(e.window_end) <= closed)
                    assert fold(events[:last]) == evaluate(query, {None: triples[max(0, end - 12) : end]})
                continue
            found = results(events)
            for end in range(1000, 18_000, 1000):
                assert result_at(found, end) == evaluate(query, {None: window(TEXTS, end, 4000), **others}), (name, end)
        assert not job.dead_letters()
        for name in QUERIES:
            job.remove(name)
        job.settle()
        assert job.state() == {}
