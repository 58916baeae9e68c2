"""Hosts the keys of one stage in one subtask: caches their logic, and makes each call all or nothing.

A call's state writes and outputs take effect only when it returns. If it raises, the key's cache is dropped,
the message becomes a dead letter, the queries that depend on it are told, and the job goes on.

No key holds up the others for more than a turn. A call that has much to work on runs on another thread. If it outlasts
its turn, its message waits in the key's inbox, with all that come after it, and a timer looks after the call.
"""

import logging
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import msgspec

from sparqlwatch.model.secrets import mask
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime import transfers
from sparqlwatch.operators.runtime.dead_letters import INTERNAL_ERROR, reject
from sparqlwatch.operators.runtime.inbox import TIMER
from sparqlwatch.operators.runtime.key_context import KeyContext
from sparqlwatch.operators.runtime.long_call import LongCall
from sparqlwatch.operators.runtime.metrics import Metrics
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage
from sparqlwatch.operators.runtime.state import Backend, NewerStateError
from sparqlwatch.operators.runtime.transaction import StateReadError
from sparqlwatch.operators.runtime.transfers import Discard, Envelope, Output, Piece

TURN_SECONDS = 0.15
MUCH_BYTES = 32 * 1024
"""Of a message and its key's state together. Less cannot be much work, even as a cross product."""
MOST_EMPTIED = 4096
_THREADS = 8
_SOONEST_CHECK_MS, _LATEST_CHECK_MS = 1, 10
_RETRY_MS = 1000
_encode = msgspec.msgpack.Encoder().encode
_log = logging.getLogger(__name__)


class Timers(Protocol):
    """The part of Flink's `TimerService` that is used."""

    def register_processing_time_timer(self, timestamp: int, /) -> None: ...
    def delete_processing_time_timer(self, timestamp: int, /) -> None: ...


class Host:
    """`state` and the timers passed to each call must be scoped to the call's key, as Flink's are.

    Without `long_calls`, every call runs on the operator's thread.
    """

    def __init__(
        self,
        stage: Stage,
        logic: Callable[[Context], Logic],
        takes: object,
        settings: Settings,
        state: Backend,
        long_calls: bool = False,
    ) -> None:
        self._stage, self._logic, self._decode = stage, logic, msgspec.msgpack.Decoder(takes).decode
        self.settings, self._state = settings, state
        self.metrics = Metrics()
        self._threads = ThreadPoolExecutor(_THREADS, f"long {stage}") if long_calls else None
        self._keys: dict[str, KeyContext] = {}
        self._emptied: OrderedDict[str, bool] = OrderedDict()
        self._leaving: list[tuple[Any, str, Any]] = []

    def deliver(self, key: str, payload: bytes, timers: Timers) -> Iterator[Output]:
        self.metrics["bytes_in"] += len(payload)
        context = self._context(key)
        if isinstance(piece := transfers.read(payload), Piece | Discard):
            context.open_inbox().take_in(piece)
        elif context.is_busy:
            context.open_inbox().push(payload)
        else:
            return self._leave(context, timers, self._start(context, payload))
        return self._leave(context, timers, self._go_on(context))

    def fire_timer(self, key: str, timestamp: int, timers: Timers) -> Iterator[Output]:
        context = self._context(key)
        if is_own := context.registered == timestamp:
            context.registered = None
        if context.is_busy:
            return self._leave(context, timers, self._go_on(context))
        if is_own:
            context.timer = None
        return self._leave(context, timers, self._start(context, TIMER))

    def close(self) -> None:
        for context in self._keys.values():
            if context.transaction.call:
                context.transaction.call.cancel()
            else:
                context.close_logic()
        self._keys.clear()
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)

    def _context(self, key: str) -> KeyContext:
        if key not in self._keys:
            names = set() if self._emptied.pop(key, False) else set(self._state.keys())
            self._keys[key] = KeyContext(key, self.settings, self._state, names, self.metrics)
        return self._keys[key]

    def _forget(self, context: KeyContext) -> None:
        """Messages and timers often still come for a key that has no state left. To list its names, RocksDB would
        each time read through all that has been deleted up to the next name of any key, and hold the interpreter."""
        del self._keys[context.key]
        self._emptied[context.key] = not context.transfers
        if len(self._emptied) > MOST_EMPTIED:
            self._emptied.popitem(last=False)

    # Each of the next three gives whether the key is likely to have more to do at once.

    def _start(self, context: KeyContext, payload: bytes) -> bool:
        size = context.store.size + (context.inbox.size_of(payload) if context.inbox else len(payload))
        if self._threads is None or size < MUCH_BYTES:
            self._call(context, payload)
            self._commit(context, payload)
            return True
        call = context.transaction.call = LongCall()
        call.start(self._threads, lambda: self._call(context, payload))
        served = self._serve(context, call, payload)
        if not call.is_finished and not context.open_inbox().waiting:
            self.metrics["long_calls"] += 1
            context.open_inbox().push(payload)
        return served

    def _go_on(self, context: KeyContext) -> bool:
        """Work through the inbox for a turn. While it is full, that does not end, which holds back the senders."""
        inbox, end, served = context.open_inbox(), time.monotonic() + TURN_SECONDS, True
        while inbox.waiting:
            if call := context.transaction.call:
                served = self._serve(context, call, inbox.waiting[0])
            else:
                served = self._start(context, inbox.waiting[0])
            if not context.transaction.call and context.timer is not None and context.timer <= context.now():
                context.timer = None
                inbox.push(TIMER)
            if not (context.transaction.call is None and time.monotonic() < end) and not inbox.is_full:
                break
            if context.transaction.call:
                time.sleep(_SOONEST_CHECK_MS / 1000)
        return served

    def _serve(self, context: KeyContext, call: LongCall, payload: bytes) -> bool:
        """Wait for the call during its first turn. After that, do only what it is asking for."""
        end, served = time.monotonic() + TURN_SECONDS, False
        while call.serve(call.started + TURN_SECONDS, served):
            served = True
            if call.is_finished:
                context.transaction.call = None
                self._commit(context, payload)
                break
            if (context.transfers and context.transfers.outputs) or time.monotonic() > end:
                break
        return served

    def _call(self, context: KeyContext, payload: bytes) -> None:
        began = time.thread_time_ns()
        if payload == TIMER:
            error = self._attempt(context, lambda logic: logic.on_timer())
        else:
            error = self._attempt(context, lambda logic: logic.on_message(self._message(context, payload)))
        context.count("cpu_microseconds", (time.thread_time_ns() - began) // 1000)
        if error:
            cause = mask(f"{INTERNAL_ERROR} in {self._stage}: {error}")[:1000]
            if payload != TIMER:
                self._attempt(context, lambda logic: logic.on_abort(self._message(context, payload), cause))
            context.count("internal_errors")
            message = mask(payload.decode("latin-1")).encode("latin-1")
            reject(context, f"{self._stage}/{mask(context.key)[:1000]}", cause, message)
            context.set_timer(context.now() + _RETRY_MS)

    def _message(self, context: KeyContext, payload: bytes) -> Any:
        if isinstance(envelope := transfers.read(payload), Envelope):
            return context.open_inbox().open(envelope, self._decode)
        return self._decode(payload)

    def _attempt(self, context: KeyContext, action: Callable[[Logic], None]) -> str | None:
        """Gives what it raised."""
        try:
            context.logic = context.logic or self._logic(context)
            action(context.logic)
        except (NewerStateError, StateReadError):
            raise
        except Exception as error:
            _log.exception("%s failed for the key %.200r", self._stage, mask(context.key))
            context.abort()
            return repr(error)
        return None

    def _commit(self, context: KeyContext, payload: bytes) -> None:
        context.transaction.commit()
        if context.inbox:
            context.inbox.finish(payload)
        if context.transfers:
            context.transfers.commit()
        if not context.store:
            context.timer = None
            context.close_logic()
            self.metrics.forget(context.key)
        self._collect_pieces(context)
        self._leaving += context.outputs
        context.outputs.clear()

    def _collect_pieces(self, context: KeyContext) -> None:
        if context.transfers:
            if not context.transaction.call:
                context.transfers.commit()
            self._leaving += context.transfers.outputs
            context.transfers.outputs.clear()

    def _leave(self, context: KeyContext, timers: Timers, soon: bool) -> Iterator[Output]:
        self._collect_pieces(context)
        due = context.timer
        if context.is_busy:
            due = context.now() + (_SOONEST_CHECK_MS if soon else _LATEST_CHECK_MS)
            due = min(due, context.registered or due)
        elif not (context.store or context.inbox):
            self._forget(context)
        if due != context.registered:
            if context.registered is not None:
                timers.delete_processing_time_timer(context.registered)
            if due is not None:
                timers.register_processing_time_timer(due)
            context.registered = due
        outputs, self._leaving = self._leaving, []
        return ((to, key, _encode(value) if to is Stage.PUBLISH else value) for to, key, value in outputs)
