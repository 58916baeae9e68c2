"""The threads of one endpoint. They wait, fetch, parse and hash, and touch neither the context nor the state."""

import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.secrets import mask
from sparqlwatch.operators.polling.client import (
    BusyError,
    Client,
    MergedLiteralsError,
    PollError,
    TooManyRowsError,
    Turn,
    Version,
)
from sparqlwatch.operators.polling.merging import Request, UnmergeableError
from sparqlwatch.operators.polling.readings import Held, Reading, readings
from sparqlwatch.operators.runtime import memory

_IDLE_SECONDS = 30
_MANY_ROWS = 100_000
_ANYTHING = Clause("", None, "ASK { }", (), "ask")
"""If this fails too, splitting a batch would only multiply the requests to an endpoint that is down."""
_log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Attempt:
    """One poll of a batch. It ends with an `error`, `withheld`, or else with the `readings` that may be new."""

    batch: str
    request: Request
    held: Held
    version: Version
    started: int
    cost: float = 0
    requests: int = 0
    readings: list[Reading] = field(default_factory=list)
    error: PollError | None = None
    is_own_fault: bool = False
    """The request was merged, and has failed although the endpoint answers."""
    withheld: bool = False
    """The endpoint asked for a pause before this poll had sent all its requests."""


class _WithheldError(Exception):
    pass


class Workers:
    """Starts threads as they are needed, lets idle ones end, and spaces all their requests by the `rate`."""

    def __init__(self, client: Client, endpoint: str, rate: float | None, sketch: bool) -> None:
        self.finished: deque[Attempt] = deque()
        self.paused = False
        """Withholds requests. A thread sets it as soon as it meets `BusyError`."""
        self._client, self._endpoint, self._sketch = client, endpoint, sketch
        self._spacing = 1 / rate if rate else 0
        self._next_request = 0.0
        self._waiting: queue.SimpleQueue[Attempt | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._gate = threading.Lock()
        self._closed = threading.Event()

    def start(self, attempt: Attempt) -> None:
        self._waiting.put(attempt)
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._work, name=f"poll {mask(self._endpoint)}", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._waiting.put(None)
        self._client.close()

    def _work(self) -> None:
        while True:
            try:
                attempt = self._waiting.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                if self._idle.acquire(blocking=False):
                    return
                continue
            if attempt is None:
                self._waiting.put(None)
                return
            self._run(attempt)
            if any(reading.summary.rows > _MANY_ROWS for reading in attempt.readings):
                memory.give_back()
            self._idle.release()
            self.finished.append(attempt)
            del attempt

    def _run(self, attempt: Attempt) -> None:
        try:
            self._poll(attempt, partial(self._turn, attempt))
        except _WithheldError:
            attempt.withheld = True
        except PollError as error:
            if isinstance(error, BusyError):
                self.paused = True
            attempt.error = error
        except Exception as error:
            _log.exception("polling %s failed", mask(self._endpoint))
            attempt.error = PollError(f"the answer could not be processed ({type(error).__name__}; see the log)")

    def _poll(self, attempt: Attempt, turn: Turn) -> None:
        request = attempt.request
        try:
            rows, attempt.version = self._client.fetch(request.clause, request.keys, attempt.version, turn)
            if rows is not None:
                attempt.readings = list(readings(request, rows, attempt.held, self._endpoint, self._sketch))
        except PollError as error:
            if request.clause.merged and not isinstance(error, BusyError):
                if not isinstance(error, UnmergeableError | MergedLiteralsError | TooManyRowsError):
                    self._client.fetch(_ANYTHING, [], Version(), turn)
                attempt.is_own_fault = True
            raise

    @contextmanager
    def _turn(self, attempt: Attempt) -> Iterator[None]:
        if self._spacing:
            with self._gate:
                self._closed.wait(self._next_request - time.monotonic())
                self._next_request = time.monotonic() + self._spacing
        if self.paused or self._closed.is_set():
            raise _WithheldError
        attempt.requests += 1
        started = time.monotonic()
        try:
            yield
        finally:
            attempt.cost += (time.monotonic() - started) * 1000
