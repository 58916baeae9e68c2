"""Watermarks, lateness and health, with a reader that gives exactly the batches that a test wants."""

from collections import deque

import msgspec
import pytest
from pyoxigraph import NamedNode, Quad

from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel, DeadLetter
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_events import Rejected, StreamEvent
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.operators.admission.admit import Admit
from sparqlwatch.operators.admission.messages import Listen, Unlisten
from sparqlwatch.operators.matching.match import Match
from sparqlwatch.operators.matching.messages import ToSplit, stream_key
from sparqlwatch.operators.runtime.readers import Batch, Outage, Position
from sparqlwatch.operators.runtime.stage import Stage
from sparqlwatch.operators.windows.messages import NEVER, Arrivals, Begin, Health, SameClock, Verdict
from tests.support.stage import StageRig
from tests.support.streams import EX, PREFIX

HOUR = 3_600_000
QUADS = [Quad(NamedNode(EX + "a"), NamedNode(EX + "p"), NamedNode(EX + "b"))]


def registration(query="q", window="RANGE 10ms STEP 10ms", parallelism=1, **options):
    text = PREFIX + f"SELECT * FROM STREAM :s [{window}] {{ ?s :p ?o }}"
    options = Options(stream={EX + "s": "kafka:topic"}, **options)
    return prepare(query, text, options, Settings(), parallelism=parallelism, local=False).registration


class Script:
    """The splits of a stream and its admit stage, which crash after every call, and the reader that they open."""

    def __init__(self, partitions=1, splits=1, **settings):
        settings = Settings(streams=StreamSettings(**settings))
        self.rig = StageRig(Admit, settings=settings)
        self.splits = [
            StageRig(lambda context: Match(context, lambda *_: self), settings=settings) for _ in range(splits)
        ]
        self.positions = [Position(dict.fromkeys(range(split, partitions, splits), 0)) for split in range(splits)]
        self.next = deque()
        for split in self.splits:
            split.counters, split.written, split.clock = self.rig.counters, self.rig.written, self.rig.now

    def read(self, now):
        if isinstance(item := self.next.popleft(), Exception):
            raise item
        return item

    def close(self):
        pass

    def listen(self, query="q", **options):
        added = registration(query, parallelism=len(self.splits), **options)
        self.tell(Listen(added, 0))
        return added

    def tell(self, message, splits=None):
        for split in splits or range(len(self.splits)):
            self.splits[split].deliver(ToSplit(split, message))
            self.pass_on(split)

    def pass_on(self, split):
        sent, self.splits[split].sent = self.splits[split].sent, []
        for message in [message for stage, _, message in sent if stage is Stage.ADMIT]:
            self.rig.deliver(message)
            if len(self.splits) == 1:
                self.rig.crash()

    def give(self, item, split=0):
        self.next.append(item)
        self.splits[split].fire_timer()
        self.splits[split].crash()
        self.pass_on(split)

    def events(self, *events, split=0, **more):
        """Each event is a time, or (partition, time)."""
        pairs = [event if isinstance(event, tuple) else (split, event) for event in events]
        items = [(partition, StreamEvent(f"<{EX}e>", time, QUADS)) for partition, time in pairs]
        self.give(Batch(position=self.positions[split], items=items, **more), split)

    def sent(self, query, kind=Arrivals):
        return [sent for _, key, sent in self.rig.sent if key == query.plan.family and isinstance(sent, kind)]

    def times(self, query):
        times, clock = [], None
        for sent in self.sent(query, Begin | SameClock | Arrivals):
            if isinstance(sent, Begin) and sent.layout.plan == query.plan.id:
                clock = sent.clock
            elif isinstance(sent, SameClock) and sent.clock == clock:
                clock = sent.other
            elif isinstance(sent, Arrivals) and clock in sent.clocks:
                kept = [event for n, event in enumerate(sent.events) if n not in sent.clocks[clock].refused]
                times += [event.time for event in kept for _ in range(event.size)]
        return times

    def watermark(self, query):
        return self.sent(query)[-1].clocks[0].watermark

    def reasons(self):
        letters = [value for channel, _, value in self.rig.written if channel is Channel.DEAD_LETTERS]
        return [msgspec.json.decode(letter, type=DeadLetter).reason for letter in letters]


def test_queries_share_a_live_topic_but_not_a_start_in_the_past():
    live = {stream_key(registration("a"), 0), stream_key(registration("b", lateness="1s"), 0)}
    past = {stream_key(registration(query, since="2020-01-01T00:00:00Z"), 0) for query in "ab"}
    assert (len(live), len(live | past)) == (1, 3)


def test_a_query_is_acknowledged_only_once_the_start_is_fixed():
    script = Script()
    query = script.listen()
    script.give(None)
    assert script.sent(query) == []
    script.events()
    assert script.sent(query) == [Arrivals(0, [], {0: Verdict(NEVER)})]
    script.tell(Unlisten(query.query, query.epoch, 0, query.plan.id))
    assert script.rig.backend == script.splits[0].backend == {}


@pytest.mark.parametrize(
    ("options", "times", "kept"),
    [
        pytest.param({}, [5, 19, 10, 9], [5, 19, 10], id="only an event whose window has closed is late"),
        pytest.param({"lateness": "10ms"}, [5, 19, 9, 20, 8], [5, 19, 9, 20], id="lateness keeps windows open"),
        pytest.param({"window": "RANGE 10ms STEP 2ms"}, [7, 6, 5], [7, 6], id="the first of its sliding windows"),
    ],
)
def test_late_events_are_set_aside_and_counted(options, times, kept):
    script = Script()
    query = script.listen(**options)
    for time in times:
        script.events(time)
    assert script.times(query) == kept
    assert [reason[:20] for reason in script.reasons()] == ["late for the query q"]
    assert script.rig.counters == {
        "stream_events": len(times),
        "stream_triples": len(times),
        "late_events": 1,
        "dead_letters": 1,
    }


def test_a_new_query_does_not_inherit_the_time_of_an_older_one():
    script = Script()
    old = script.listen("old")
    script.events(500)
    new = script.listen("new")
    script.events(5)
    assert (script.times(old), script.times(new), script.sent(new, SameClock)) == ([500], [5], [])
    script.events(600)
    script.events(7, 601)
    assert (script.times(old), script.times(new)) == ([500, 600, 601], [5, 600, 601])
    assert len(script.sent(new)[-1].clocks) == 1


def test_time_is_that_of_the_slowest_partition_that_is_not_idle():
    script = Script(partitions=3)
    query = script.listen()
    script.events((0, 100), (1, 40), drained=[0, 1, 2])
    assert script.watermark(query) == NEVER
    script.events((0, 200), (1, 50), drained=[0, 1, 2])
    assert script.watermark(query) == 50
    script.events(drained=[0, 2])
    assert script.watermark(query) == 50
    script.events(drained=[0, 1, 2])
    assert script.watermark(query) == 200


def test_a_burst_that_reaches_idle_partitions_one_by_one_makes_nothing_late():
    script = Script(partitions=2)
    query = script.listen()
    script.events(drained=[0, 1])
    script.events((0, 10), (0, 90), drained=[0, 1])
    script.events((1, 15), (1, 95))
    assert (script.times(query), script.watermark(query)) == ([10, 90, 15, 95], 90)


def test_one_event_from_the_far_future_does_not_ruin_the_stream():
    script = Script()
    query, now = script.listen(), script.rig.time
    script.events(now, now + HOUR, now + 50)
    assert script.times(query) == [now, now + 50]
    assert "in the future" in script.reasons()[0]


@pytest.mark.parametrize(("follow", "age", "follows"), [(None, 0, False), (1000, 0, True), (1000, HOUR, False)])
def test_a_silent_stream_follows_the_clock_only_if_told_to_and_live(follow, age, follows):
    script = Script(follow_clock_ms=follow)
    query, time = script.listen(), script.rig.time - age
    script.events(time, drained=[0])
    script.rig.time += 60_000
    script.events(drained=[0])
    assert script.watermark(query) == (script.rig.time - 1000 if follows else time)


def test_trouble_is_told_once_and_a_new_query_tries_again_after_an_error():
    script = Script()
    query = script.listen()
    script.give(Batch(position=script.positions[0], items=[(0, Rejected("not RDF", b"?"))]))
    for _ in range(2):
        script.give(Outage("down"))
    script.events()
    script.give(UserError("forbidden"))
    assert [health.state for health in script.sent(query, Health)] == ["stale", "live", "error"]
    assert script.reasons() == ["not RDF"]
    second = script.listen("second")
    script.events(7)
    assert (script.times(second), len(script.sent(second, Health))) == ([7], 3)


def test_events_that_enter_and_leave_together_travel_as_one():
    script = Script()
    query = script.listen(window="RANGE 15ms STEP 10ms")
    script.events(11, 14, 12, 15, 19, 3, 18)
    sent = script.sent(query)[-1]
    assert [(event.time, sum(event.rows.values())) for event in sent.events] == [(14, 3), (19, 2), (18, 1)]


def test_no_time_passes_and_no_query_is_acknowledged_until_every_split_has_started():
    script = Script(partitions=2, splits=2)
    query = script.listen()
    for time in (100, 200, 300):
        script.events(time, drained=[0])
    assert {(sent.reading, sent.clocks[0].watermark) for sent in script.sent(query)} == {(False, NEVER)}
    script.events(50, split=1)
    assert (script.sent(query)[-1].reading, script.watermark(query)) == (True, 50)
    assert script.times(query) == [100, 200, 300, 50]


def test_a_query_begins_where_it_does_in_each_split():
    script = Script(partitions=2, splits=2)
    script.listen("old")
    new = registration("new", parallelism=2)
    script.tell(Listen(new, 0), splits=[0])
    script.events(20, split=0)
    script.rig.crash()
    script.events(10, split=1)
    script.tell(Listen(new, 0), splits=[1])
    script.events(30, split=1)
    assert script.times(new) == [20, 30]


def test_checks_that_come_late_do_not_make_their_split_late():
    script = Script(partitions=2, splits=2)
    query, now = script.listen(), script.rig.time
    script.events(split=1)
    script.events(900)
    for before in (2000, 1500):
        script.events(split=1, drained=[1], checked_at=now - before)
    script.events(15, split=1)
    assert (script.times(query), script.watermark(query)) == ([900, 15], 15)
    for after in (500, 1000):
        script.events(split=1, drained=[1], checked_at=now + after)
    assert script.watermark(query) == 900


def test_a_split_that_has_ended_holds_no_time_back_and_the_last_ends_the_stream():
    script = Script(partitions=2, splits=2)
    query = script.listen()
    script.events(10, ended=True)
    script.events(70, split=1)
    assert (script.watermark(query), script.sent(query)[-1].ended) == (70, False)
    script.events(split=1, ended=True)
    assert script.sent(query)[-1].ended


def test_a_stream_is_stale_while_any_split_is():
    script = Script(partitions=2, splits=2)
    query = script.listen()
    for item in (None, Outage("down"), None):
        for split in range(2):
            script.give(item, split) if item else script.events(split=split)
    assert [health.state for health in script.sent(query, Health)] == ["stale", "live"]
