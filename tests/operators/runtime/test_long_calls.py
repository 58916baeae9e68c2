"""A long call holds up no other key, and still takes effect whole or not at all."""

import random
import threading
import time

import msgspec
import pytest

from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.routing.messages import Update
from sparqlwatch.operators.runtime import host, inbox, transfers
from sparqlwatch.operators.runtime.host import Host
from sparqlwatch.operators.runtime.packed import packed
from sparqlwatch.operators.runtime.stage import Logic, Stage
from tests.support.hosted import Subtask

MUCH = "." * host.MUCH_BYTES
ROWS = [((f"<urn:{random.Random(number).randbytes(150).hex()}>",), 1) for number in range(20_000)]


class Script(Logic):
    """Does what the words of a message say."""

    gate = threading.Event()

    def on_message(self, message):
        store = self.context.store
        for word in message.rstrip(".").split():
            match word:
                case "write":
                    store.put("large", str(len(store.names("large"))), bytes(100_000))
                case "rows":
                    self.context.send(Stage.ROUTE, "next", Update("input", {"rows": packed(ROWS)}))
                case "timer":
                    self.context.set_timer(self.context.now() + 20)
                case "wait":
                    assert self.gate.wait(10)
                case "fail":
                    raise ValueError
                case _:
                    store.put("said", "", word)
                    self.context.write(Channel.CHANGES, word, None)

    def on_timer(self):
        self.context.write(Channel.STATUS, "timer", None)


class Rig(Subtask):
    def __init__(self):
        super().__init__(lambda state: Host(Stage.DIFF, Script, str, Settings(), state, long_calls=True))
        self.outputs = []

    def send(self, key, text):
        self.outputs += self.deliver(key, msgspec.msgpack.encode(text))

    def until(self, condition):
        deadline = time.monotonic() + 10
        while not condition():
            assert time.monotonic() < deadline
            for timer in self.due():
                self.outputs += self.fire(timer)
            time.sleep(0.001)

    def said(self):
        return [key for to, key, _ in self.outputs if to is Channel.CHANGES]

    def received(self):
        """The sizes of the rows that the next stage's logic gets, and what that stage is left holding."""
        sizes = []

        class Receiver(Logic):
            def on_message(self, message):
                assert list(message.changes["rows"]) == ROWS
                sizes.append(len(message.changes["rows"]))

        receiver = Subtask(lambda state: Host(Stage.ROUTE, Receiver, Update, Settings(), state))
        for to, key, payload in self.outputs:
            if to is Stage.ROUTE:
                assert len(payload) < 2 * transfers.PIECE_BYTES
                assert receiver.deliver(key, payload) == []
                receiver.crash()
        return sizes, receiver.states["next"]


@pytest.fixture
def rig(monkeypatch):
    monkeypatch.setattr(host, "TURN_SECONDS", 0.02)
    Script.gate.clear()
    yield (rig := Rig())
    Script.gate.set()
    rig.host.close()


def test_other_keys_pass_a_long_call_and_its_own_messages_keep_their_order(rig):
    rig.send("large", "wait first" + MUCH)
    rig.send("large", "second")
    rig.send("small", "small")
    assert rig.said() == ["small"]
    Script.gate.set()
    rig.until(lambda: not rig.is_busy)
    assert rig.said() == ["small", "first", "second"]
    assert set(rig.states["large"]) == {"said|"}
    assert not rig.timers


def test_a_recovery_takes_back_what_went_ahead_and_makes_the_call_once(rig):
    rig.send("k", "write rows wait done" + MUCH)
    rig.until(lambda: len(rig.outputs) > 1)
    assert "large|0" in rig.states["k"]
    rig.crash()
    Script.gate.set()
    rig.until(lambda: not rig.is_busy)
    assert rig.said() == ["done"]
    assert set(rig.states["k"]) == {"large|0", "said|"}
    assert rig.received() == ([len(ROWS)], {})


def test_a_long_call_that_raises_leaves_nothing_here_or_in_the_next_stage(rig):
    rig.send("k", "before")
    rig.send("k", "write rows after fail" + MUCH)
    rig.until(lambda: not rig.is_busy)
    assert rig.said() == ["before"]
    assert rig.outputs[-1][0] is Channel.DEAD_LETTERS
    assert set(rig.states["k"]) == {"said|"}
    assert rig.received() == ([], {})


@pytest.mark.parametrize("recovery", [False, True])
def test_the_timer_of_the_logic_outlasts_a_long_call(rig, recovery):
    rig.send("k", "timer set")
    rig.send("k", "wait" + MUCH)
    if recovery:
        rig.crash()
    Script.gate.set()
    rig.until(lambda: (Channel.STATUS, "timer", None) in rig.outputs)


def test_a_full_inbox_holds_back_the_sender(rig, monkeypatch):
    monkeypatch.setattr(inbox, "FULL_BYTES", 2 * len(MUCH))
    for text in ("wait a", "b", "c"):
        rig.send("k", text + MUCH)
    assert rig.said() == []
    threading.Timer(0.05, Script.gate.set).start()
    rig.send("k", "d" + MUCH)
    assert rig.said()[0] == "a"
