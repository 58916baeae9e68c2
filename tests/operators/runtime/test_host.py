"""A call of a stage takes effect whole or not at all."""

from unittest.mock import Mock

import msgspec
import pytest

from sparqlwatch.model.reports import Channel, DeadLetter
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime import host as hosting
from sparqlwatch.operators.runtime.host import Host
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.stage import Logic, Stage
from sparqlwatch.operators.runtime.state import NewerStateError, Store
from sparqlwatch.operators.runtime.transaction import StateReadError
from tests.support.stage import MemoryBackend, cycles

FUTURE = 2**50


class Summer(Logic):
    """Sums its messages, asks for a timer, and then chokes on 13."""

    def __init__(self, context):
        super().__init__(context)
        self.total = context.store.get("sum", "", int) or 0

    def on_message(self, number):
        self.total += number
        self.context.store.put("sum", "", self.total) if self.total else self.context.store.clear("sum")
        self.context.send(Stage.JOIN, "next", self.total)
        self.context.set_timer(FUTURE - number)
        assert number != 13


class Timers(set):
    register_processing_time_timer = set.add
    delete_processing_time_timer = set.remove


@pytest.fixture
def stage():
    state, timers = MemoryBackend(), Timers()
    host = Host(Stage.DIFF, Summer, int, Settings(), state)
    return (lambda number: list(host.deliver("k", msgspec.msgpack.encode(number), timers))), state, timers


def test_a_call_that_raises_changes_nothing_and_becomes_a_dead_letter(stage):
    deliver, _, _ = stage
    deliver(1)
    [(channel, _, letter)] = deliver(13)
    assert channel is Channel.DEAD_LETTERS
    assert "AssertionError" in msgspec.json.decode(letter, type=DeadLetter).reason
    assert deliver(2) == [(Stage.JOIN, "next", msgspec.msgpack.encode(3))]


def test_a_key_has_one_timer_and_none_once_its_state_is_empty(stage):
    deliver, state, timers = stage
    for number in (1, 5, 2):
        deliver(number)
    assert timers == {FUTURE - 5}
    deliver(-8)
    assert (state, timers) == ({}, set())


def test_a_key_that_was_emptied_lately_is_not_looked_up_in_the_state_again(monkeypatch):
    monkeypatch.setattr(hosting, "MOST_EMPTIED", 2)
    state, timers = MemoryBackend(), Timers()
    state.keys = Mock(side_effect=lambda: list(state))
    host = Host(Stage.DIFF, Summer, int, Settings(), state)

    def deliver(key, *numbers):
        outputs = [[*host.deliver(key, msgspec.msgpack.encode(number), timers)] for number in numbers]
        return [msgspec.msgpack.decode(total) for [(_, _, total)] in outputs]

    assert deliver("a", 1, -1, 0, 2, 3, -5) == [1, 0, 0, 2, 5, 0]
    host.fire_timer("a", 0, timers)
    assert state.keys.call_count == 1
    for key in "bca":
        deliver(key, 0)
    assert state.keys.call_count == 4


def test_state_from_a_later_release_stops_the_job_by_name(stage):
    deliver, state, _ = stage
    state["sum|"] = b"\x02\x01"
    with pytest.raises(NewerStateError, match="format version 2"):
        deliver(1)


def test_state_that_cannot_be_read_stops_the_job_and_loses_no_message(stage):
    deliver, state, _ = stage
    state["sum|"] = b"\x01\x01"
    state.get = Mock(side_effect=OSError)
    with pytest.raises(StateReadError):
        deliver(1)


def test_a_journal_stays_as_small_as_its_rows():
    backend, rows = MemoryBackend(), {}
    journal = Journal(Store(backend), "rows")
    for number in range(5000):
        rows[(str(number),)] = 1
        change = [((str(number),), 1)]
        if rows.pop((str(number - 10),), None):
            change.append(((str(number - 10),), -1))
        journal.append(change, len(rows), rows.items)
        assert len(backend) < 200
    assert Journal(Store(backend), "rows").load() == rows


def test_a_key_with_no_state_left_is_freed_at_once(stage):
    deliver, _, _ = stage
    with cycles() as left:
        deliver(1)
        deliver(-1)
    assert not left
