"""A thread that waits for a source, so that the stage does not. It fills a short queue, and tries again for ever.

A source is out of reach when its thread has put nothing into the queue for `outage_ms`. So one that is merely quiet
must say so every `idle_ms`.
"""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.operators.runtime.readers import Outage

C = TypeVar("C")
R = TypeVar("R")

_QUEUED = 4
_FIRST_RETRY_SECONDS = 0.5
_START_OUTAGES = 3
"""The start is given up after this many times `outage_ms`."""


class UnreachableError(Exception):
    """It is worth trying again, but not for `wait` seconds."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class StoppedError(Exception):
    pass


class Background(Generic[C]):
    """`title` names the source in messages. It has `started` once it is known where the reading begins."""

    silence = "it does not answer"
    longest_retry = 30.0

    def __init__(self, title: str, started: bool, settings: StreamSettings) -> None:
        self.title, self.started, self._limits = mask(title), started, settings
        self.stopping = threading.Event()
        self._queue: queue.Queue[C] = queue.Queue(_QUEUED)
        self._last_contact, self._cause, self._retry = time.monotonic(), self.silence, _FIRST_RETRY_SECONDS
        self._thread = threading.Thread(target=self._run, name=f"read {self.title}", daemon=True)

    def take(self) -> C | Outage | None:
        """It does not wait. Raises `UserError` once the thread has given up, and all that it read has been taken."""
        if self._thread.ident is None:
            self._thread.start()
        alive, limits = self._thread.is_alive(), self._limits
        if not self._queue.empty():
            return self._queue.get()
        silent = (time.monotonic() - self._last_contact) * 1000 - limits.idle_ms
        if alive and silent < limits.outage_ms * (1 if self.started else _START_OUTAGES):
            return None
        message = f"cannot read {self.title}: {mask(self._cause)}"
        if alive and self.started:
            return Outage(message)
        raise UserError(message)

    def close(self) -> None:
        self.stopping.set()

    def session(self) -> None:
        """Read to the source's end. It is called again after `UnreachableError`, and `UserError` is final."""
        raise NotImplementedError

    def put(self, item: C) -> None:
        while not self.stopping.is_set():
            self._last_contact = time.monotonic()
            with suppress(queue.Full):
                self._queue.put(item, timeout=0.1)
                self.started, self._cause, self._retry = True, self.silence, _FIRST_RETRY_SECONDS
                return
        raise StoppedError

    def persist(self, action: Callable[[], R]) -> R:
        while not self.stopping.is_set():
            try:
                return action()
            except UnreachableError as error:
                self._cause = str(error)
                self.stopping.wait(max(self._retry, error.wait))
                self._retry = min(2 * self._retry, self.longest_retry)
        raise StoppedError

    def _run(self) -> None:
        try:
            self.persist(self.session)
        except StoppedError:
            pass
        except Exception as error:
            self._cause = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
