"""One key of one stage, with a dictionary for state and a clock that the test moves."""

import gc
from collections import Counter
from contextlib import contextmanager

import msgspec

from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.packed import as_array
from sparqlwatch.operators.runtime.state import Store

encode = msgspec.msgpack.Encoder(enc_hook=as_array).encode


class MemoryBackend(dict):
    put = dict.__setitem__
    remove = dict.__delitem__


class StageRig:
    """The `Context` of a logic class, which records what the logic sends and writes."""

    def __init__(self, logic_class, key="key", settings=None, clock=None):
        self.logic_class, self.key, self.settings = logic_class, key, settings or Settings()
        self.backend = MemoryBackend()
        self.time, self.clock = 1_700_000_000_000, clock
        self.timer = None
        self.sent, self.written = [], []
        self.counters, self.gauges = Counter(), {}
        self.logic = None

    def now(self):
        return self.clock() if self.clock else self.time

    def set_timer(self, time):
        self.timer = time if self.timer is None else min(self.timer, time)

    def send(self, stage, key, message):
        self.sent.append((stage, key, msgspec.msgpack.decode(encode(message), type=type(message))))

    def send_ahead(self, stage, key, rows):
        return True

    def write(self, channel, key, value):
        self.written.append((channel, key, value))

    def count(self, metric, amount=1):
        self.counters[metric] += amount

    def gauge(self, metric, value):
        self.gauges[metric] = value

    def deliver(self, message):
        self._call(lambda logic: logic.on_message(message))

    def fire_timer(self):
        """Fire the timer, moving the clock to it if the test owns the clock."""
        self.time = max(self.time, self.timer or 0)
        self.timer = None
        self._call(lambda logic: logic.on_timer())

    def crash(self):
        """Lose everything but the state and the timer, as a recovery does."""
        if self.logic is not None:
            self.logic.close()
        self.logic = None

    def _call(self, action):
        if self.logic is None:
            self.store = Store(self.backend)
            self.logic = self.logic_class(self)
        action(self.logic)
        if not self.store:
            self.crash()


@contextmanager
def cycles():
    """Gives a list, which then holds the kinds of our objects that only the collector of cycles would have freed."""
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        yield (left := [])
        gc.collect()
        left += {type(each).__name__ for each in gc.garbage if str(type(each).__module__).startswith("sparqlwatch.op")}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
