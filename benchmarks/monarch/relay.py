"""A loopback relay in front of an endpoint. It notes when each request was answered, and can hold requests back."""

import re
import socket
import threading
import time
from contextlib import suppress
from typing import Self

from sparqlwatch.benchmarks.suite import Miss

_LENGTH = re.compile(rb"^content-length: *(\d+)", re.IGNORECASE | re.MULTILINE)
_CAP_CHECK = b"query=SELECT+%3Fd0+"
"""Several polls of a round may each ask whether the endpoint cuts answers, which is no repeat of a poll."""


class Relay:
    def __init__(self, port: int) -> None:
        self._upstream = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}/query"
        self.answered: list[float] = []
        """When the last byte of each answer left the endpoint, since the last `open`."""
        self.came_round = False
        """Whether a request is held as a repeat, which the scheduler sends only after all the others that were due."""
        self._passed: set[bytes] | None = None
        self._changed = threading.Condition()
        self._open, self._in_flight = True, 0

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.open()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def open(self, *, once: bool = False) -> None:
        """With `once`, each different request passes one time, and its repeat waits for the next `open`."""
        with self._changed:
            self._open, self.answered, self.came_round = True, [], False
            self._passed = set() if once else None
            self._changed.notify_all()

    def hold(self, patience: float) -> None:
        """Let no more requests through. Returns when those that are under way have been answered."""
        with self._changed:
            self._open = False
            if not self._changed.wait_for(lambda: not self._in_flight, patience):
                raise Miss(f"an endpoint did not answer in {patience:.0f} s")

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with suppress(OSError), client, client.makefile("rb") as incoming:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while request := incoming.readline():
                while (line := incoming.readline()).strip():
                    request += line
                length = _LENGTH.search(request)
                request += line + incoming.read(int(length[1]) if length else 0)
                with self._changed:
                    while not self._admits(request):
                        self._changed.wait()
                    self._in_flight += 1
                try:
                    self._forward(request, client)
                finally:
                    with self._changed:
                        self._in_flight -= 1
                        if not self._in_flight:
                            self._changed.notify_all()

    def _admits(self, request: bytes) -> bool:
        if self._open and self._passed is not None and _CAP_CHECK not in request:
            if request in self._passed:
                self.came_round = True
                return False
            self._passed.add(request)
        return self._open

    def _forward(self, request: bytes, client: socket.socket) -> None:
        with socket.create_connection(self._upstream) as endpoint:
            endpoint.sendall(request)
            endpoint.shutdown(socket.SHUT_WR)
            with endpoint.makefile("rb") as incoming:
                answer = incoming.read()
        self.answered.append(time.monotonic())
        client.sendall(answer)
