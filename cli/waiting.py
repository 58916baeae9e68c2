"""A line that counts the seconds while something starts. It is only for a terminal, as cron mails all output."""

import sys
import threading
import time
from typing import Self

_CLEAR = "\r\x1b[K"


class Waiting:
    def __init__(self, what: str) -> None:
        self._what, self._ended = what, threading.Event()
        self._thread = threading.Thread(target=self._count, daemon=True)

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def end(self) -> None:
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join()

    def _count(self) -> None:
        began = time.monotonic()
        while not self._ended.wait(0.25):
            print(f"{_CLEAR}{self._what}: {time.monotonic() - began:.0f} s\r", end="", file=sys.stderr, flush=True)
        print(_CLEAR, end="", file=sys.stderr, flush=True)
