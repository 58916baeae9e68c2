"""Windows and their rows in one bucket, against a recomputation of every window."""

import json
import random
from collections import defaultdict
from itertools import count

import pytest

from sparqlwatch.model.inputs import Matched, Pattern, Stream
from sparqlwatch.model.inputs import Window as Spec
from sparqlwatch.model.plan import Operand
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import merge
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.operators.join.messages import Delivery, Steps
from sparqlwatch.operators.join.windows import WindowRows
from sparqlwatch.operators.patterns.coded import CodedRows
from sparqlwatch.operators.runtime.stage import Logic
from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.windows.messages import (
    NEVER,
    Arrival,
    Arrivals,
    Begin,
    Changed,
    Layout,
    Leave,
    SentBatch,
    Slides,
    Verdict,
)
from sparqlwatch.operators.windows.windows import Windows
from tests.support.stage import MemoryBackend, StageRig

YEAR = 365 * 86_400_000


class WindowsAlone(Logic):
    """It sends each slide's end with the change of its tables, and all other outputs as they are."""

    def __init__(self, context):
        super().__init__(context)
        self.windows, self.rows = Windows(context), WindowRows(Store(context.bucket))
        self.windows.restore()
        self.rows.drain()

    def on_message(self, message):
        match message:
            case Begin() if not self.windows.members:
                self.windows.begin(message)
                self.rows.add_tables(self.windows.members["plan"].tables())
                self.pass_on(self.windows.activate(self.windows.members["plan"]))
            case Delivery():
                self.rows.take(message)
            case Arrivals():
                self.pass_on(self.windows.receive(message))
            case Leave():
                self.pass_on(self.windows.withdraw(self.windows.members[message.plan]))
                self.windows.leave(self.windows.members[message.plan])

    def on_timer(self):
        self.pass_on(self.windows.resume())

    def pass_on(self, outputs):
        for output in outputs:
            for slide in output.slides if isinstance(output, Slides) else ():
                for move in slide.moves:
                    self.rows.move(0, move)
                self.context.slides.append((slide.end, self.rows.drain()))
            if not isinstance(output, Slides):
                self.context.send(None, None, output)
        closed, forgotten = self.windows.take_ended()
        self.rows.finish(Steps("key", 0, 1, [], closed=closed, forget=[batch.id for batch in forgotten]))


def start(*windows, every_window=True, provenance=False, settings=None):
    """A stage where window N has the operand `N`, and with provenance also `N+` with tokens."""
    streams = tuple(Stream(f"urn:s{n}", "kafka:t") for n in range(max(w.stream for w in windows) + 1))
    inputs = tuple(Matched(str(n), Pattern(0, "<urn:p>", "<urn:o>"), n) for n in range(len(windows)))
    operands = [Operand(source.id, source.id) for source in inputs]
    operands += [Operand(source.id + "+", source.id, provenance=True) for source in inputs if provenance]
    rig = StageRig(WindowsAlone, settings=settings)
    rig.windows, rig.operands, rig.bucket, rig.slides, rig.batches = windows, operands, MemoryBackend(), [], count(1)
    for _ in streams:
        layout = Layout("key", streams, windows, inputs, tuple(operands), every_window, plan="plan")
        rig.deliver(Begin(layout, 0))
    return rig


def arrive(rig, events, watermark=NEVER, ended=False, stream=0):
    """Events are (time, letters) and an optional token. Each letter is a triple, and `.` matches nothing."""
    arrivals, rows, batch, start = [], defaultdict(list), next(rig.batches), 0
    for time, text, *name in events:
        letters = [(start + place, letter) for place, letter in enumerate(text) if letter != "."]
        operands = [each for each in rig.operands if rig.windows[int(each.input)].stream == stream and letters]
        for operand in operands:
            more = (token("s", time, *name),) * operand.provenance
            rows[operand] += [(line, (letter, *more)) for line, letter in letters]
        arrivals.append(Arrival(time, len(text), {operand.id: len(letters) for operand in operands}, batch, start))
        start += len(text)
    rig.deliver(Delivery(batch, {batch: CodedRows.of_rows(rows)}))
    rig.deliver(Arrivals(stream, arrivals, {0: Verdict(watermark)}, ended, batch=SentBatch(batch)))
    while rig.timer is not None:
        rig.fire_timer()


def states(rig):
    """For each slide, its end and the rows of each operand after it."""
    operands = {}
    for end, changes in rig.slides:
        for operand, change in changes.items():
            assert set(merge(operands.setdefault(operand, {}), change).values()) <= {1}
        yield end, {operand: set(map(named, rows)) for operand, rows in operands.items() if rows}


def named(row):
    return (row[0], *(json.loads(each).get("graph") for each in row[1:]))


def shown(rig):
    def text(operands):
        return "|".join("".join(sorted(row[0] for row in operands.get(str(n), ()))) for n in range(len(rig.windows)))

    return " ".join(f"{end}:{text(operands)}" for end, operands in states(rig))


def timeline(text):
    return [(int(time), letters) for time, letters in (event.split(":") for event in text.split())]


@pytest.mark.parametrize(
    ("windows", "events", "expected"),
    [
        pytest.param([Spec(0, 10, 10)], "0:a 9:b 10:c 25:d", "10:ab 20:c 30:d", id="tumbling"),
        pytest.param([Spec(0, 10, 5)], "1:a 6:b 12:c", "5:a 10:ab 15:bc", id="sliding"),
        pytest.param([Spec(0, 7, 5)], "2:a 3:b 11:c", "5:ab 10:b 15:c", id="range is no multiple of step"),
        pytest.param([Spec(0, 2, 10)], "3:a 8:b 15:c 25:d 39:e", "10:b 20: 40:e", id="hopping"),
        pytest.param([Spec(0, 10, 5)], "1:aa 6:a 21:b", "5:a 10:a 15:a 20: 25:b", id="a set of triples"),
        pytest.param([Spec(0, 10, 10)], "1:. 11:a", "10: 20:a", id="an event with no match makes a window"),
        pytest.param([Spec(0, 10, 10)], "-11:a -1:b", "-10:a 0:b", id="before the epoch"),
        pytest.param([Spec(0, 1, 1)], f"0:a {9 * YEAR}:b", f"1:a 2: {9 * YEAR + 1}:b", id="a gap of years"),
        pytest.param([Spec(0, 2, 2), Spec(0, 5, 5)], "1:a 6:b", "2:a| 4:| 5:|a 6:|a 8:b|a 10:|b", id="two steps"),
        pytest.param([Spec(0, 3, 2, "events")], "1:a 2:b 3:c 4:d 5:e", "3:ab 5:bcd 6:de", id="events"),
        pytest.param([Spec(0, 3, 2, "triples")], "1:ab.cd 2:e", "2:ab 2:bc 3:cde", id="triples"),
        pytest.param([Spec(0, 0, 0)], "5:a 1:b 900:a", "901:ab", id="all of history"),
        pytest.param([Spec(0, 0, 0)], "", "0:", id="an empty history"),
        pytest.param([Spec(0, 5, 5)], "", "", id="an empty stream"),
    ],
)
def test_windows_of_a_finite_stream(windows, events, expected):
    rig = start(*windows)
    arrive(rig, timeline(events), ended=True)
    assert shown(rig) == expected
    assert rig.logic.windows.members["plan"].ended
    assert not rig.bucket


def test_a_window_closes_when_the_watermark_reaches_its_end():
    rig = start(Spec(0, 10, 10))
    arrive(rig, timeline("3:a 12:b"), watermark=9)
    assert shown(rig) == ""
    arrive(rig, timeline("9:c"), watermark=10)
    assert shown(rig) == "10:ac"


def test_a_query_that_reports_changes_pays_nothing_for_unchanged_windows():
    rig = start(Spec(0, YEAR, 1), every_window=False)
    arrive(rig, [(0, "."), (5, "a"), (3 * YEAR, "b")], ended=True)
    assert shown(rig) == f"1: 6:a {YEAR + 6}: {3 * YEAR + 1}:b"


def test_a_long_run_of_unchanged_windows_is_spread_over_calls():
    rig = start(Spec(0, 5000, 1))
    rig.deliver(Arrivals(0, [Arrival(0, 1, {})], {0: Verdict(6000)}))
    assert 0 < len(list(states(rig))) < 5000
    rig.crash()
    arrive(rig, [], watermark=6000)
    assert [end for end, _ in states(rig)] == list(range(1, 5002))


def test_the_first_message_waits_for_every_stream_and_the_last_for_every_leave():
    rig = start(Spec(0, 5, 5), Spec(1, 5, 5))
    arrive(rig, timeline("1:a"), watermark=20)
    assert rig.sent == []
    arrive(rig, [], stream=1)
    assert [sent for _, _, sent in rig.sent] == [Changed(["plan"])]
    rig.deliver(Leave("q", "", "plan"))
    rig.crash()
    arrive(rig, timeline("1:b"), watermark=20, stream=1)
    assert (shown(rig), bool(rig.backend)) == ("", True)
    rig.deliver(Leave("q", "", "plan"))
    assert rig.backend == {}


def test_streams_that_are_far_apart_stop_the_query_and_free_its_state():
    rig = start(Spec(0, 5, 5), Spec(1, 5, 5), settings=Settings(streams=StreamSettings(held_rows=100)))
    arrive(rig, timeline("1:a"), watermark=1, stream=1)
    for time in range(YEAR, YEAR + 200):
        arrive(rig, [(time, "b")], watermark=time)
    source, cause = rig.logic.windows.members["plan"].error
    assert (source, "streams.held_rows" in cause) == ("urn:s1", True)
    assert sorted(rig.backend) == ["next-window-group|", "window-members|plan"]


@pytest.mark.parametrize("unit", ["time", "events", "triples"])
def test_state_is_flat_over_a_hundred_windows(unit):
    rig, sizes = start(Spec(0, 10, 2, unit), provenance=True), []
    for time in range(1001, 2000):
        arrive(rig, [(time, chr(time), "token")], watermark=time)
        sizes.append(sum(map(len, (*rig.backend.values(), *rig.bucket.values()))))
    assert max(sizes[890:]) <= 1.1 * max(sizes[300:400])


def random_stream(rng):
    time, events = 0, []
    for number in range(rng.randrange(1, 30)):
        time += rng.choice([0, 0, 1, 2, 3, 30])
        events.append((time - rng.randrange(4), "".join(rng.choices("abcde.", k=rng.randrange(1, 5))), f"t{number}"))
    return events


def deliver_randomly(rig, streams, rng):
    rest = {number: list(events) for number, events in enumerate(streams)}
    while rest:
        number, size = rng.choice(list(rest)), rng.randrange(4)
        batch, rest[number] = rest[number][:size], rest[number][size:]
        watermark = min((time for time, *_ in rest[number]), default=NEVER)
        arrive(rig, batch, watermark, ended=not rest[number], stream=number)
        if not rest[number]:
            del rest[number]
        if rng.random() < 0.5:
            rig.crash()


def expected_operands(number, events):
    newest = {letter: token for _, text, token in events for letter in text if letter != "."}
    return {str(number): {(letter,) for letter in newest}, f"{number}+": set(newest.items())} if newest else {}


@pytest.mark.parametrize("seed", range(100))
def test_time_windows_on_several_streams_equal_a_recomputation(seed):
    rng = random.Random(seed)
    streams = [random_stream(rng) for _ in range(rng.randrange(1, 3))]
    windows = [Spec(n % len(streams), rng.randrange(1, 12), rng.randrange(1, 7)) for n in range(rng.randrange(2, 4))]
    rig = start(*windows, provenance=True)
    deliver_randomly(rig, streams, rng)

    expected, before = [], False
    last = max((max(streams[w.stream])[0] // w.step + 1) * w.step for w in windows)
    for time in (t for t in range(-5, last + 1) if any(t % w.step == 0 for w in windows)):
        operands, occupied = {}, False
        for number, w in enumerate(windows):
            end = time - time % w.step
            inside = sorted((e for e in streams[w.stream] if end - w.range <= e[0] < end), key=lambda e: e[0])
            operands |= expected_operands(number, inside)
            occupied |= bool(inside)
        if occupied or before:
            expected.append((time, operands))
        before = occupied
    assert list(states(rig)) == expected


@pytest.mark.parametrize("seed", range(100))
def test_count_windows_equal_a_recomputation(seed):
    rng = random.Random(seed)
    events, spec = (
        random_stream(rng),
        Spec(0, rng.randrange(1, 9), rng.randrange(1, 6), ["events", "triples"][seed % 2]),
    )
    rig = start(spec, provenance=True)
    deliver_randomly(rig, [events], rng)

    units = sorted(events, key=lambda event: event[0])
    if spec.unit == "triples":
        units = [(time, letter, token) for time, text, token in units for letter in text]
    assert list(states(rig)) == [
        (units[:end][-1][0] + 1, expected_operands(0, units[max(0, end - spec.range) : end]))
        for end in range(spec.step, len(units) + spec.step, spec.step)
    ]


@pytest.mark.parametrize("seed", range(30))
def test_mixed_windows_do_not_depend_on_batches_or_crashes(seed):
    rng = random.Random(seed)
    streams = [random_stream(rng), random_stream(rng)]
    windows = [Spec(0, 6, 4), Spec(1, 5, 2, "triples"), Spec(1, 3, 3), Spec(1, 2, 3, "events")]
    whole, pieces = start(*windows), start(*windows)
    for number, events in enumerate(streams):
        arrive(whole, events, ended=True, stream=number)
    deliver_randomly(pieces, streams, rng)
    assert shown(pieces) == shown(whole)
