"""The Flink functions that run the stages. This is the only file of operators/ that knows PyFlink.

Between stages travels a row (key, (key, MessagePack)): the second key spares a call into Java. PyFlink pickles
that pair, which is its fast path for bytes. Out of the job travels a row (topic, key, JSON).
State is one map for each key, from names to bytes.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from typing import Any, TypeAlias

import msgspec
from pyflink.common import Row, Types
from pyflink.datastream import KeyedProcessFunction, OutputTag, ProcessFunction
from pyflink.datastream.state import MapStateDescriptor

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings, Settings
from sparqlwatch.model.topics import stream_topic
from sparqlwatch.operators.runtime.dead_letters import dead_letter
from sparqlwatch.operators.runtime.host import Host
from sparqlwatch.operators.runtime.interpreter import tune_thread
from sparqlwatch.operators.runtime.stage import Stage
from sparqlwatch.operators.runtime.state import Backend
from sparqlwatch.operators.runtime.transfers import Output

ReadCommand: TypeAlias = Callable[[Any], tuple[str, bytes | None]]
"""Gives the place and the bytes of the command that a source element stands for. A tombstone has none."""

_METRICS_MS = 250


def message_type() -> Any:
    return Types.ROW([Types.STRING(), Types.PICKLED_BYTE_ARRAY()])


def record_type() -> Any:
    """The value is bytes, as Flink copies a string one character at a time."""
    value = Types.PRIMITIVE_ARRAY(Types.BYTE())
    return Types.ROW_NAMED(["topic", "key", "value"], [Types.STRING(), Types.STRING(), value])


def side_output(stage: Stage) -> Any:
    """Messages leave by the side output of their receiver, and records by the main output."""
    return OutputTag(stage.value, message_type())


class _Outlets:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._tags = {stage: side_output(stage) for stage in Stage}
        self._topics = {channel: kafka.topic(channel) for channel in Channel}
        self._stream_topic = lru_cache(4096)(partial(stream_topic, prefix=kafka.prefix))

    def emit(self, outputs: Iterable[Output]) -> Iterator[Any]:
        for to, key, value in outputs:
            if isinstance(to, Stage):
                yield self._tags[to], Row(key, (key, value))
            else:
                yield Row(self._topics[to] if to else self._stream_topic(key), key, value)


class IntakeFunction(ProcessFunction):  # type: ignore[misc]
    """`address` gives the stage, the key and the message for a command, or raises `UserError`."""

    def __init__(self, read: ReadCommand, address: Callable[[bytes], tuple[Stage, str, object]], prefix: str) -> None:
        self._read, self._address, self._prefix = read, address, prefix

    def open(self, runtime_context: Any) -> None:
        tune_thread()
        self._outlets = _Outlets(KafkaSettings(prefix=self._prefix))
        self._rejected = runtime_context.get_metrics_group().add_group("sparqlwatch").counter("dead_letters")

    def process_element(self, value: Any, ctx: Any) -> Iterator[Any]:
        place, record = self._read(value)
        if record is None:
            return iter(())
        output: Output
        try:
            stage, key, command = self._address(record)
            output = stage, key, msgspec.msgpack.encode(command)
        except (UserError, OverflowError) as error:
            self._rejected.inc()
            output = Channel.DEAD_LETTERS, place, dead_letter(time.time_ns() // 1_000_000, place, str(error), record)
        return self._outlets.emit([output])


class StageFunction(KeyedProcessFunction):  # type: ignore[misc]
    def __init__(self, stage: Stage, settings: Settings, host: Callable[[Stage, Settings, Backend], Host]) -> None:
        self._stage, self._settings, self._make_host = stage, msgspec.json.encode(settings), host
        self._host: Host | None = None

    def open(self, runtime_context: Any) -> None:
        # Most of the match stage's work is in Arrow and numpy, which let go of the interpreter lock.
        tune_thread(pinned=self._stage is not Stage.MATCH)
        state = runtime_context.get_map_state(MapStateDescriptor("state", Types.STRING(), Types.PICKLED_BYTE_ARRAY()))
        self._host = self._make_host(self._stage, msgspec.json.decode(self._settings, type=Settings), state)
        self._outlets = _Outlets(self._host.settings.kafka)
        self._group = runtime_context.get_metrics_group().add_group("sparqlwatch")
        self._counters: dict[str, tuple[Any, int]] = {}
        self._metrics_due, self._metrics_timer = 0, False

    def close(self) -> None:
        if self._host:
            self._host.close()

    def process_element(self, value: Any, ctx: Any) -> Iterator[Any]:
        assert self._host
        key, payload = value
        outputs = self._host.deliver(key, payload, ctx.timer_service())
        self._show_metrics(ctx)
        return self._outlets.emit(outputs)

    def on_timer(self, timestamp: int, ctx: Any) -> Iterator[Any]:
        assert self._host
        outputs = self._host.fire_timer(ctx.get_current_key(), timestamp, ctx.timer_service())
        self._show_metrics(ctx)
        return self._outlets.emit(outputs)

    def _show_metrics(self, ctx: Any) -> None:
        """At most every so often, and a timer sees to the last changes.

        Gauges are counters that also go down: a real gauge would call Python from Flink's metrics thread.
        """
        assert self._host
        now = time.time_ns() // 1_000_000
        if now < self._metrics_due:
            if not self._metrics_timer:
                self._metrics_timer = True
                ctx.timer_service().register_processing_time_timer(self._metrics_due)
            return
        self._metrics_due, self._metrics_timer = now + _METRICS_MS, False
        for name, value in list(self._host.metrics.items()):
            counter, shown = self._counters.get(name) or (self._group.counter(name), 0)
            if value != shown:
                counter.inc(value - shown)
            self._counters[name] = counter, value
