"""A `Pipeline` whose stages run in the job's own hosts, with their threads, inboxes and transfers.

With `crashes`, that share of the calls first loses all that its stage has in memory, as if a checkpoint had been
taken at that moment and then restored.
"""

import threading
import time
from collections import defaultdict, deque

from sparqlwatch.jobs import stages
from sparqlwatch.model.reports import Channel
from sparqlwatch.operators.runtime.stage import Stage
from tests.support.pipeline import _DECODERS, Pipeline


class Subtask:
    """What Flink is to a host: state and timers for the key that is in hand, and for no other thread."""

    def __init__(self, make_host):
        self.states, self.timers, self.key, self._make_host = defaultdict(dict), set(), None, make_host
        self._thread = threading.current_thread()
        self.host = make_host(self)

    def deliver(self, key, payload):
        self.key = key
        return list(self.host.deliver(key, payload, self))

    def fire(self, timer):
        self.timers.discard(timer)
        self.key = timer[1]
        return list(self.host.fire_timer(timer[1], timer[0], self))

    def due(self):
        now = time.time_ns() // 1_000_000
        return sorted(timer for timer in self.timers if timer[0] <= now)

    def crash(self):
        self.host.close()
        self.host = self._make_host(self)

    @property
    def is_busy(self):
        return any(
            name.startswith(("~messages", "~open", "backlog/")) for each in self.states.values() for name in each
        )

    @property
    def _state(self):
        assert threading.current_thread() is self._thread
        return self.states[self.key]

    def get(self, name):
        return self._state.get(name)

    def put(self, name, value):
        self._state[name] = value

    def remove(self, name):
        self._state.pop(name, None)

    def keys(self):
        return list(self._state)

    def register_processing_time_timer(self, timestamp):
        self.timers.add((timestamp, self.key))

    def delete_processing_time_timer(self, timestamp):
        self.timers.discard((timestamp, self.key))


class HostedPipeline(Pipeline):
    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.subtasks = {
            stage: Subtask(lambda state, stage=stage: stages.host(stage, self.settings, state)) for stage in Stage
        }

    def __exit__(self, *_):
        for subtask in self.subtasks.values():
            subtask.host.close()

    def step(self):
        if not self.channels:
            return False
        _, stage, key = channel = self.random.choice(list(self.channels))
        payload = self.channels[channel].popleft()
        if not self.channels[channel]:
            del self.channels[channel]
        if stage is Stage.POLL and self._endpoints:
            self._endpoints.deliver(key, _DECODERS[stage].decode(payload))
        else:
            self._pass_on(stage, key, self._subtask(stage).deliver(key, payload))
        return True

    def settle(self):
        super().settle()
        self.until(lambda: not self.channels and not any(subtask.is_busy for subtask in self.subtasks.values()))

    def crash(self):
        for subtask in self.subtasks.values():
            subtask.crash()

    def state(self):
        return {
            (stage, key): held for stage, each in self.subtasks.items() for key, held in each.states.items() if held
        }

    def _subtask(self, stage):
        if self.random.random() < self.crashes:
            self.subtasks[stage].crash()
        return self.subtasks[stage]

    def _fire_timers(self):
        due = [(stage, timer) for stage, subtask in self.subtasks.items() for timer in subtask.due()]
        for stage, timer in due:
            self._pass_on(stage, timer[1], self._subtask(stage).fire(timer))
        return bool(due)

    def _pass_on(self, stage, key, outputs):
        for to, receiver, value in outputs:
            if isinstance(to, Channel):
                self.write(to, receiver, value)
            else:
                self.bytes_sent[to] += len(value)
                self.channels.setdefault(((stage, key), to, receiver), deque()).append(value)
