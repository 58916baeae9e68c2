"""A loopback relay in front of an endpoint. It notes when each request was answered, and can hold requests back."""

import re
import socket
import threading
import time
from contextlib import suppress
from typing import NamedTuple, Self

from sparqlwatch.benchmarks.suite import Miss

_LENGTH = re.compile(rb"^content-length: *(\d+)", re.IGNORECASE | re.MULTILINE)


class Exchange(NamedTuple):
    """`request` is equal for equal queries. `answered` is when the answer's last byte left the endpoint."""

    request: int
    answered: float


class Relay:
    def __init__(self, port: int) -> None:
        self._upstream = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}/query"
        self.exchanges: list[Exchange] = []
        """Those since the last `open`."""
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

    def open(self) -> None:
        with self._changed:
            self._open, self.exchanges = True, []
            self._changed.notify_all()

    def hold(self, patience: float) -> None:
        """Let no more requests through. Returns when those that are under way have been answered."""
        with self._changed:
            self._open = False
            if not self._changed.wait_for(lambda: not self._in_flight, patience):
                raise Miss(f"an endpoint did not answer in {patience:.0f} s")

    def came_round(self) -> bool:
        """Whether a request was repeated, which the scheduler does only after all the others that were due."""
        requests = [exchange.request for exchange in self.exchanges]
        return len(set(requests)) < len(requests)

    def swept(self) -> float:
        """When each of the different requests had been answered once."""
        return max(dict(reversed(self.exchanges)).values())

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
                    self._changed.wait_for(lambda: self._open)
                    self._in_flight += 1
                try:
                    self._forward(request, client)
                finally:
                    with self._changed:
                        self._in_flight -= 1
                        if not self._in_flight:
                            self._changed.notify_all()

    def _forward(self, request: bytes, client: socket.socket) -> None:
        with socket.create_connection(self._upstream) as endpoint:
            endpoint.sendall(request)
            endpoint.shutdown(socket.SHUT_WR)
            with endpoint.makefile("rb") as incoming:
                answer = incoming.read()
        self.exchanges.append(Exchange(hash(request), time.monotonic()))
        client.sendall(answer)
