"""A call that runs on another thread, so that the operator's own can serve other keys meanwhile.

Flink may be used only on the operator's thread, and only while that is in a call for the same key. So the other thread
hands over whatever touches Flink, and waits until it is done.
"""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from sparqlwatch.operators.runtime import memory

T = TypeVar("T")
_GIVE_BACK_SECONDS = 1
"""A call that has taken so long is likely to have freed much memory."""
_FOLLOW_UP_SECONDS = 0.002
"""One request is often followed by another at once."""


class Cancelled(BaseException):
    """The operator has closed. No logic should catch it."""


class LongCall:
    def __init__(self) -> None:
        self.started = time.monotonic()
        self.is_finished = False
        self._requests: SimpleQueue[Callable[[], Any]] = SimpleQueue()
        self._replies: SimpleQueue[Any] = SimpleQueue()

    def start(self, threads: Executor, work: Callable[[], None]) -> None:
        threads.submit(self._run, work)

    def ask(self, action: Callable[[], T]) -> T:
        """For the call's thread: have the operator's do this."""
        self._requests.put(action)
        reply: T = self._replies.get()
        if reply is Cancelled:
            self.cancel()
            raise Cancelled
        return reply

    def serve(self, until: float, served_before: bool) -> bool:
        """For the operator's thread: do one request, if there is one by then. Raises what the work has raised."""
        wait = max(until - time.monotonic(), _FOLLOW_UP_SECONDS * served_before)
        try:
            action = self._requests.get(wait > 0, max(wait, 0))
        except Empty:
            return False
        self._replies.put(action())
        return True

    def cancel(self) -> None:
        self._replies.put(Cancelled)

    def _run(self, work: Callable[[], None]) -> None:
        try:
            work()
            self._requests.put(lambda: self._finish(None))
            if time.monotonic() > self.started + _GIVE_BACK_SECONDS:
                memory.give_back()
        except Exception as error:
            self._requests.put(lambda error=error: self._finish(error))  # type: ignore[misc]

    def _finish(self, error: Exception | None) -> None:
        self.is_finished = True
        if error:
            raise error
