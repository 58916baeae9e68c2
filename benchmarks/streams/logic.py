"""Replays through the stages' logic alone, for the processor time of each stage.

Flink's own clocks would mix that with waits for the interpreter. This is a profile, and no second engine.
"""

import gc
import time
from collections import deque
from contextlib import ExitStack, closing
from typing import Any

import msgspec

from sparqlwatch.benchmarks.streams import replays
from sparqlwatch.benchmarks.streams.baselines import Changes, delivered
from sparqlwatch.benchmarks.streams.workload import Query, Stream
from sparqlwatch.benchmarks.suite import Miss
from sparqlwatch.jobs import stages
from sparqlwatch.model import commands
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.registry.intake import address
from sparqlwatch.operators.runtime.host import Host
from sparqlwatch.operators.runtime.stage import Stage
from sparqlwatch.operators.runtime.transfers import Output


class _Key(dict[str, bytes]):
    """The state and the timer of one key."""

    timer: int | None = None

    def put(self, key: str, value: bytes) -> None:
        self[key] = value

    def remove(self, key: str) -> None:
        self.pop(key, None)

    def register_processing_time_timer(self, timestamp: int) -> None:
        self.timer = timestamp

    def delete_processing_time_timer(self, timestamp: int) -> None:
        self.timer = None


class Profile:
    """One replay. `seconds` are by stage."""

    def __init__(self, stream: Stream, query: Query, options: dict[str, Any]) -> None:
        stage, key, command = address(commands.encode(replays.registration(stream, query, options)))
        self._queue: deque[Output] = deque([(stage, key, msgspec.msgpack.encode(command))])
        self._hosts: dict[tuple[Stage, str], tuple[Host, _Key]] = {}
        self._messages: list[bytes] = []

    @property
    def seconds(self) -> dict[Stage, float]:
        used = dict.fromkeys(Stage, 0.0)
        for (stage, _), (host, _) in self._hosts.items():
            used[stage] += host.metrics["cpu_microseconds"] / 1e6
        return used

    def changes(self) -> Changes:
        return delivered(self._messages)

    def advance(self) -> bool:
        """Fire the earliest timer, and deliver all that follows from it. False once the query is closed."""
        timers = [(state.timer, place) for place, (_, state) in self._hosts.items() if state.timer is not None]
        if timers:
            self._call(*min(timers)[1], None)
        elif not self._queue:
            raise Miss("the stages did not come to the end of the file")
        while self._queue:
            to, key, value = self._queue.popleft()
            if isinstance(to, Stage):
                self._call(to, key, value)
            elif replays.closes(to, value, self._messages):
                return False
        return True

    def close(self) -> None:
        for host, _ in self._hosts.values():
            host.close()

    def _call(self, stage: Stage, key: str, message: bytes | None) -> None:
        if (stage, key) not in self._hosts:
            state = _Key()
            self._hosts[stage, key] = stages.host(stage, Settings(), state), state
        host, state = self._hosts[stage, key]
        if message is None:
            timer, state.timer = state.timer or 0, None
            self._queue += host.fire_timer(key, timer, state)
        else:
            self._queue += host.deliver(key, message, state)


def profile(stream: Stream, query: Query, patience: float, *variants: dict[str, Any]) -> list[Profile]:
    """One replay for each set of options. They take turns by the batch, so the machine's moods touch all alike."""
    deadline = time.monotonic() + patience
    with ExitStack() as stack:
        running = profiles = [stack.enter_context(closing(Profile(stream, query, each))) for each in variants]
        gc.disable()  # The job hardly ever collects, and here a collection would scan the whole benchmark.
        stack.callback(gc.enable)
        while running := [each for each in running if each.advance()]:
            if time.monotonic() > deadline:
                raise Miss(f"the stages did not finish in {patience:.0f} s")
    return profiles
