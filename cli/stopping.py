"""The ways in which a command that runs for ever ends well: a signal, a time limit, or a reader that has gone."""

import select
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Self

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM)
_ECHO_SECONDS = 2
"""A supervisor often signals both a process and its group. A later signal is a wish to stop without tidying up."""


class Stop(BaseException):
    """Raised in the main thread, wherever it is, so that every `with` around that place tidies up."""


class Stopper:
    """Inside it, being stopped is not an error."""

    def __init__(self) -> None:
        self._stopped: float | None = None
        self._busy = self._due = False

    def __enter__(self) -> Self:
        for number in _SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_signal)
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None) -> bool:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        return kind is Stop

    def after(self, milliseconds: int | None) -> None:
        if milliseconds is not None:
            signal.setitimer(signal.ITIMER_REAL, max(milliseconds, 1) / 1000)

    def when_output_closes(self) -> None:
        def watch() -> None:
            with suppress(OSError, ValueError):
                poller = select.poll()
                poller.register(sys.stdout.fileno(), 0)
                if poller.poll()[0][1] & (select.POLLERR | select.POLLHUP):
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGALRM)

        threading.Thread(target=watch, daemon=True).start()

    @contextmanager
    def postponed(self) -> Iterator[None]:
        """For work that must not be left half done."""
        self._busy = True
        try:
            yield
        finally:
            self._busy = False
        if self._due:
            raise Stop

    def _on_signal(self, number: int, frame: object) -> None:
        now = time.monotonic()
        if self._stopped is None:
            self._stopped, self._due = now, self._busy
            if not self._busy:
                raise Stop
        elif number != signal.SIGALRM and now - self._stopped > _ECHO_SECONDS:
            raise Stop
