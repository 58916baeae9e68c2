"""One key of a host: the `Context` that its logic sees, and what the host keeps for it between calls."""

import time
from collections.abc import Collection
from typing import Any

from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.inbox import TIMER, Inbox
from sparqlwatch.operators.runtime.metrics import Metrics
from sparqlwatch.operators.runtime.packed import Packed
from sparqlwatch.operators.runtime.stage import Logic, Stage
from sparqlwatch.operators.runtime.state import Backend, Store
from sparqlwatch.operators.runtime.transaction import MARK, Transaction
from sparqlwatch.operators.runtime.transfers import OPEN, Transfers, goes_ahead, payload_of

_MAX_KEY_CHARACTERS = 8000
"""Such a key fits into the room that a topic has beside the value."""


class KeyContext:
    """Names in its state that start with `~` are the host's. Most keys never need an inbox or transfers."""

    __slots__ = (
        "_metrics", "_state", "inbox", "key", "logic", "outputs", "registered", "settings", "store", "timer",
        "transaction", "transfers",
    )  # fmt: skip

    def __init__(self, key: str, settings: Settings, state: Backend, names: set[str], metrics: Metrics) -> None:
        """`names` are all those that the `state` has."""
        self.key, self.settings, self._state, self._metrics = key, settings, state, metrics
        self.logic: Logic | None = None
        self.outputs: list[tuple[Stage | Channel | None, str, object]] = []
        self.timer: int | None = None
        self.registered: int | None = None
        """The time that Flink has been given."""
        self.inbox: Inbox | None = None
        self.transfers: Transfers | None = None
        self.transaction = Transaction(state)
        if own := {name for name in names if name[0] == "~"}:
            names -= own | self._recover(own)
        self.store = Store(self.transaction, names)

    @property
    def is_busy(self) -> bool:
        return bool(self.transaction.call or (self.inbox and self.inbox.waiting))

    def open_inbox(self) -> Inbox:
        if self.inbox is None:
            self.inbox = Inbox(Store(self._state, ()))
        return self.inbox

    def now(self) -> int:
        return time.time_ns() // 1_000_000

    def set_timer(self, time: int) -> None:
        # A timer that is due already would fire again at once, and keep records and checkpoints out.
        time = max(time, self.now() + 1)
        self.timer = time if self.timer is None else min(self.timer, time)

    def send(self, stage: Stage, key: str, message: object) -> None:
        if stage is not Stage.PUBLISH:  # A result may go to thousands of queries: those are encoded as they leave.
            message = payload_of(message, lambda rows: self._transfer(stage, key, rows))
        self.outputs.append((stage, key, message))

    def send_ahead(self, stage: Stage, key: str, rows: Collection[Any]) -> bool:
        return not goes_ahead(rows) or self.transaction.in_flink(lambda: self._open().advance(stage, key, rows))

    def write(self, channel: Channel | None, key: str, value: bytes | None) -> None:
        limit = self.settings.found.record_limit(channel or Channel.CHANGES)
        if len(value or b"") > limit or len(key) > _MAX_KEY_CHARACTERS:
            raise ValueError("a record is too large for Kafka, which would fail the job")
        self.outputs.append((channel, key, value))

    def count(self, metric: str, amount: int = 1) -> None:
        self._metrics[metric] += amount

    def gauge(self, metric: str, value: int) -> None:
        self._metrics.set_gauge(metric, self.key, value)

    def abort(self) -> None:
        """Take back all that the call has done, and drop the logic, whose caches may be ahead of the state."""
        self.close_logic()
        self.outputs = []
        self.transaction.abort()
        self.store = Store(self.transaction)

    def close_logic(self) -> None:
        if self.logic:
            self.logic.close()
        self.logic = None  # The two refer to each other, and cycles are collected late.
        if self.transfers:
            self.transfers.abort()

    def _open(self) -> Transfers:
        if self.transfers is None:
            self.transfers = Transfers(Store(self._state, ()))
        return self.transfers

    def _transfer(self, stage: Stage, key: str, rows: Packed[Any]) -> str:
        while not self.send_ahead(stage, key, rows):
            pass
        return self.transaction.in_flink(lambda: self._open().claim(stage, key, rows))

    def _recover(self, own: set[str]) -> set[str]:
        """The checkpoint fell within a call, which starts again. Gives the names that it had written ahead."""
        marks, opened = ([name for name in own if name.startswith(prefix)] for prefix in (MARK, OPEN))
        self.transfers = Transfers(Store(self._state, opened))
        self.inbox = Inbox(Store(self._state, own.difference(marks, opened)))
        if self.inbox.waiting:
            self.inbox.push(TIMER)  # Flink's timer was the host's, and not that of the logic.
        return self.transaction.undo(marks)
