"""Hosts the keys of one stage in one subtask: caches their logic, and makes each call all or nothing.

A call's state writes and outputs take effect only when it returns. If it raises, the key's cache is dropped,
the message becomes a dead letter, the queries that depend on it are told, and the job goes on.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import msgspec

from sparqlwatch.model.reports import Channel
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.dead_letters import INTERNAL_ERROR, reject
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage
from sparqlwatch.operators.runtime.state import Backend, NewerStateError, Store

Output = tuple[Stage | Channel, str, bytes | None]

_RETRY_MS = 1000
_MAX_KEY_CHARACTERS = 8000
"""Such a key fits into the room that a topic has beside the value."""
_encode = msgspec.msgpack.Encoder().encode
_log = logging.getLogger(__name__)


class Timers(Protocol):
    """The part of Flink's `TimerService` that is used."""

    def register_processing_time_timer(self, timestamp: int, /) -> None: ...
    def delete_processing_time_timer(self, timestamp: int, /) -> None: ...


class StateReadError(Exception):
    """Flink could not read the state. That is no fault of the message, so the job must fail and recover."""


class _Transaction:
    """Writes that wait for the end of the call. A name written many times reaches Flink once."""

    def __init__(self, state: Backend) -> None:
        self._state = state
        self.writes: dict[str, bytes | None] = {}

    def get(self, key: str) -> bytes | None:
        try:
            return self.writes[key] if key in self.writes else self._state.get(key)
        except Exception as error:
            raise StateReadError(key) from error

    def put(self, key: str, value: bytes) -> None:
        self.writes[key] = value

    def remove(self, key: str) -> None:
        self.writes[key] = None

    def keys(self) -> Iterable[str]:
        return self._state.keys()

    def commit(self) -> None:
        for key, value in self.writes.items():
            if value is None:
                self._state.remove(key)
            else:
                self._state.put(key, value)
        self.writes.clear()


class _Key:
    """The `Context` of one key."""

    __slots__ = ("host", "key", "logic", "registered", "settings", "store", "timer")

    def __init__(self, host: "Host", key: str) -> None:
        self.host, self.key, self.settings = host, key, host.settings
        self.store = Store(host.transaction)
        self.logic: Logic | None = None
        self.timer: int | None = None
        self.registered: int | None = None
        """The time that Flink has been given, which follows `timer` at the end of each call."""

    def now(self) -> int:
        return time.time_ns() // 1_000_000

    def set_timer(self, time: int) -> None:
        # A timer that is due already would fire again at once, and keep records and checkpoints out.
        time = max(time, self.now() + 1)
        self.timer = time if self.timer is None else min(self.timer, time)

    def send(self, stage: Stage, key: str, message: object) -> None:
        # A result may go to thousands of queries, so those messages are encoded one by one as they leave.
        self.host.outputs.append((stage, key, message if stage is Stage.PUBLISH else _encode(message)))

    def write(self, channel: Channel, key: str, value: bytes | None) -> None:
        if len(value or b"") > self.settings.found.record_limit(channel) or len(key) > _MAX_KEY_CHARACTERS:
            raise ValueError("a record is too large for Kafka, which would fail the job")
        self.host.outputs.append((channel, key, value))

    def count(self, metric: str, amount: int = 1) -> None:
        self.host.metrics[metric] += amount

    def gauge(self, metric: str, value: int) -> None:
        self.host.set_gauge(metric, self.key, value)


class Host:
    """`state` and the timers passed to each call must be scoped to the call's key, as Flink's are."""

    def __init__(
        self, stage: Stage, logic: Callable[[Context], Logic], takes: object, settings: Settings, state: Backend
    ) -> None:
        self._stage, self._logic, self._decode = stage, logic, msgspec.msgpack.Decoder(takes).decode
        self.settings = settings
        self.transaction = _Transaction(state)
        self.outputs: list[tuple[Stage | Channel, str, object]] = []
        self.metrics: Counter[str] = Counter()
        """The totals of the counters, and the values of the gauges."""
        self._keys: dict[str, _Key] = {}
        self._gauges: dict[str, dict[str, int]] = {}

    def deliver(self, key: str, payload: bytes, timers: Timers) -> Iterator[Output]:
        self.metrics["bytes_in"] += len(payload)
        return self._call(self._context(key), payload, timers)

    def fire_timer(self, key: str, timestamp: int, timers: Timers) -> Iterator[Output]:
        context = self._context(key)
        if context.registered == timestamp:
            context.timer = context.registered = None
        return self._call(context, None, timers)

    def close(self) -> None:
        for context in list(self._keys.values()):
            self._evict(context)

    def set_gauge(self, metric: str, key: str, value: int) -> None:
        values = self._gauges.setdefault(metric, {})
        values[key] = value
        self.metrics[metric] = max(values.values())

    def _context(self, key: str) -> _Key:
        if key not in self._keys:
            self._keys[key] = _Key(self, key)
        return self._keys[key]

    def _call(self, context: _Key, payload: bytes | None, timers: Timers) -> Iterator[Output]:
        if payload is None:
            error = self._attempt(context, lambda logic: logic.on_timer())
        else:
            error = self._attempt(context, lambda logic: logic.on_message(self._decode(payload)))
        if error:
            cause = mask(f"{INTERNAL_ERROR} in {self._stage}: {error!r}")[:1000]
            if payload is not None:
                self._attempt(context, lambda logic: logic.on_abort(self._decode(payload), cause))
            context.count("internal_errors")
            message = mask((payload or b"").decode("latin-1")).encode("latin-1")
            reject(context, f"{self._stage}/{mask(context.key)[:1000]}", cause, message)
            context.set_timer(context.now() + _RETRY_MS)
        if not context.store:
            context.timer = None
            self._evict(context)
        if context.timer != context.registered:
            if context.registered is not None:
                timers.delete_processing_time_timer(context.registered)
            if context.timer is not None:
                timers.register_processing_time_timer(context.timer)
            context.registered = context.timer
        outputs, self.outputs = self.outputs, []
        return ((to, key, _encode(value) if to is Stage.PUBLISH else value) for to, key, value in outputs)  # type: ignore[misc]

    def _attempt(self, context: _Key, action: Callable[[Logic], None]) -> Exception | None:
        try:
            context.logic = context.logic or self._logic(context)
            action(context.logic)
        except (NewerStateError, StateReadError):
            raise
        except Exception as error:
            _log.exception("%s failed for the key %.200r", self._stage, mask(context.key))
            self.transaction.writes.clear()
            self.outputs.clear()
            if context.logic:
                context.logic.close()
            context.logic, context.store = None, Store(self.transaction)
            return error
        self.transaction.commit()
        return None

    def _evict(self, context: _Key) -> None:
        del self._keys[context.key]
        if context.logic:
            context.logic.close()
            context.logic = None  # The two refer to each other, and cycles are collected late.
        for metric, values in self._gauges.items():
            if values.pop(context.key, None):
                self.metrics[metric] = max(values.values(), default=0)
