"""Late, slow and returning readers, in races that a real job cannot be made to run on cue."""

import asyncio
import json

import pytest
from kafka.partitioner import murmur2

from sparqlwatch.model.reports import QueryReport
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.times import format_instant
from sparqlwatch.service.kafka import event_reader
from sparqlwatch.service.kafka.dispatcher import OLDEST, Dispatcher
from sparqlwatch.service.kafka.event_reader import Cursor, EventReader
from sparqlwatch.service.kafka.follower import Record
from sparqlwatch.service.kafka.registry import Registered, Registry


def message(seq, kind="change", time=0, last=True):
    return json.dumps({"seq": seq, "kind": kind, "time": format_instant(time), "last": last}).encode()


class Scene(Dispatcher):
    """The changes topic as a list, and a job that answers each fetch as `on_fetch` says."""

    def __init__(self, kind="result", delivery="exactly-once", state="live"):
        self.settings = KafkaSettings(delivery=delivery)
        super().__init__(self.settings, inbox_bytes=500)
        self.topic, self.on_fetch = [], lambda: None
        self.losses, self.loss_offsets = 0, {}
        self.query, self.registry = Registered("q", "e1", kind, (), b"{}", "", 0), Registry()
        self.registry._queries["q"], self.registry._reports["q"] = self.query, QueryReport("q", "e1", state)

    async def _start(self):
        pass

    async def end_of_changes(self):
        return {0: len(self.topic)}

    async def fetch(self, query):
        return self.on_fetch()

    async def replay(self, query, start, end):
        yield self.topic[start[0] : end[0]]

    def write(self, *messages):
        for value in messages:
            self.topic.append(Record("changes", 0, len(self.topic), b"q", value))
            self._deliver(self.topic[-1:])

    def reader(self, cursor=None):
        batches, waiting = EventReader(self, self, self.query, cursor).deliveries(), []

        async def read():
            while not waiting:
                waiting.extend(await asyncio.wait_for(anext(batches), 5))
            delivery = waiting.pop(0)
            self.cursor = Cursor.parse(str(delivery.cursor))
            return [(part["kind"], part["seq"]) for part in map(json.loads, delivery.parts)]

        return read


@pytest.fixture(autouse=True)
def short_gaps(monkeypatch):
    monkeypatch.setattr(event_reader, "_GAP_SECONDS", 0.05)


def scenario(test):
    return lambda: asyncio.run(test())


@scenario
async def test_events_that_the_snapshot_reflects_are_left_out():
    scene = Scene()
    scene.write(message(9), message(10, "closed"), message(1, "snapshot"))
    scene.on_fetch = lambda: scene.write(message(2), message(3)) or message(2, "snapshot")
    read = scene.reader()
    assert await read() == [("snapshot", 2)]
    assert await read() == [("change", 3)]
    scene._deliver(scene.topic[:2])
    scene.write(message(4, last=False), message(5))
    assert await read() == [("change", 4), ("change", 5)]


@scenario
async def test_a_reader_before_the_first_result_hears_of_trouble_and_then_gets_it():
    scene = Scene(state="stale")
    read = scene.reader()
    assert [await read(), await read()] == [[], [("status", 0)]]
    scene.write(b"garbage", message(2, "snapshot"))
    assert await read() == [("snapshot", 2)]


@scenario
async def test_a_slow_reader_gets_a_snapshot_while_another_gets_everything():
    scene = Scene()
    scene.on_fetch = lambda: message(len(scene.topic), "snapshot")
    slow, quick = scene.reader(), scene.reader()
    await slow(), await quick()
    for seq in range(1, 21):
        scene.write(message(seq))
        assert await quick() == [("change", seq)]
    assert await slow() == [("snapshot", 20)]
    scene.write(message(21))
    assert await slow() == [("change", 21)]


@scenario
async def test_a_slow_subscriber_misses_no_match():
    scene = Scene("subscription")
    read = scene.reader()
    await read()
    scene.write(*(message(seq, "match") for seq in range(1, 21)))
    assert [await read() for _ in range(20)] == [[("match", seq)] for seq in range(1, 21)]


@scenario
async def test_a_cursor_resumes_only_its_own_registration():
    scene = Scene()
    scene.on_fetch = lambda: message(len(scene.topic), "snapshot")
    scene.write(message(1, "snapshot"))
    await scene.reader()()
    cursor = scene.cursor
    scene.write(message(2))
    assert await scene.reader(cursor)() == [("change", 2)]
    for other in (cursor._replace(epoch="e0"), cursor._replace(offsets={0: 99}), cursor._replace(offsets={7: 0})):
        assert await scene.reader(other)() == [("snapshot", 2)]


@scenario
async def test_seq_goes_back_with_a_snapshot_after_a_recovery():
    scene = Scene(delivery="at-least-once")
    scene.on_fetch = lambda: scene.write(message(7, "snapshot", 100)) or message(8, "snapshot", 200)
    read = scene.reader()
    assert await read() == [("snapshot", 8)]
    scene.write(message(9, last=False), message(5, "snapshot", 300))
    assert await read() == [("snapshot", 5)]
    scene.write(message(6, time=400))
    assert await read() == [("change", 6)]


@scenario
async def test_events_that_overtake_others_wait_for_them_and_a_gap_brings_a_snapshot():
    scene = Scene()
    scene.on_fetch = lambda: message(1, "snapshot")
    read = scene.reader()
    await read()
    scene.write(message(4), message(3), message(2, last=False))
    assert [await read(), await read()] == [[("change", 2), ("change", 3)], [("change", 4)]]
    scene.on_fetch = lambda: message(6, "snapshot")
    scene.write(message(6))
    assert await read() == [("snapshot", 6)]


@scenario
async def test_a_subscriber_sees_a_gap_and_goes_on():
    scene = Scene("subscription")
    read = scene.reader()
    await read()
    scene.write(*(message(seq, "match") for seq in (1, 5, 4)))
    assert [await read() for _ in range(3)] == [[("match", seq)] for seq in (1, 4, 5)]


@scenario
async def test_offsets_from_before_a_loss_are_not_trusted():
    results, matches = Scene(), Scene("subscription")
    results.on_fetch = lambda: message(9, "snapshot")
    for scene, kind in ((results, "change"), (matches, "match")):
        scene.write(message(1, kind), message(8, kind), message(9, kind))
        scene.losses, scene.loss_offsets = 1, {0: 1}
    before = Cursor(7, "e1", {0: 2})
    assert await results.reader(before)() == [("snapshot", 9)]
    assert await matches.reader(before)() == [("match", 8)]
    assert await matches.reader(matches.cursor)() == [("match", 9)]


def test_a_reader_who_comes_back_also_reads_the_partition_that_the_query_has_moved_to():
    scene = Scene()
    starts = {
        count: EventReader(scene, scene, scene.query, Cursor(5, "e1", {0: 7}))._resume_at(
            dict.fromkeys(range(count), 9)
        )
        for count in range(1, 8)
    }
    homes = {count: (murmur2(b"q") & 0x7FFFFFFF) % count for count in starts}
    assert len(set(homes.values())) > 2
    assert starts == {count: {home: OLDEST, 0: 7} for count, home in homes.items()}
