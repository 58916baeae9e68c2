"""urllib3's connections, with two things that it lacks: one deadline for a whole exchange, and checked addresses.

A pool passes nothing of a request on to its connections, so they find the present `Exchange` in a context variable.
"""

import http.client
import io
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

from urllib3 import HTTPConnectionPool, HTTPSConnectionPool
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import ConnectTimeoutError

from sparqlwatch.connectors.http.urls import resolve

AddressCheck: TypeAlias = Callable[[list[str]], None]
"""Raises if a request may not go to one of these addresses."""

_BUFFER_BYTES = 64 * 1024


@dataclass(eq=False)
class Exchange:
    """One request and its response. `deadline` is on the monotonic clock."""

    host: str
    target: str
    """Sent as it is. A pool would normalise it byte by byte, which is slow and would break a Digest signature."""
    deadline: float
    check: AddressCheck | None
    connected: bool = False
    """Whether it has opened a connection, rather than found a kept one."""
    sock: socket.socket | None = None

    def remaining(self) -> float:
        if (seconds := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return seconds

    def addresses(self) -> list[str]:
        """The only ones to connect to, so that a second look-up cannot lead elsewhere."""
        addresses = resolve(self.host)
        if self.check:
            self.check(addresses)
        return addresses

    def break_off(self) -> None:
        """From any thread."""
        self.deadline = 0
        if self.sock:
            with suppress(OSError):
                socket.socket.shutdown(self.sock, socket.SHUT_RDWR)


EXCHANGE: ContextVar[Exchange] = ContextVar("exchange")


class _Reader(io.RawIOBase):
    """A socket's timeout holds for each read, so a trickle would never reach it. This one holds for them all."""

    def __init__(self, sock: socket.socket, exchange: Exchange) -> None:
        self._socket, self._stream, self._exchange = sock, sock.makefile("rb", buffering=0), exchange

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        self._socket.settimeout(self._exchange.remaining())
        return self._stream.readinto(buffer)

    def close(self) -> None:
        self._stream.close()
        super().close()

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self, _BUFFER_BYTES)


class _Connection(HTTPConnection):
    _addresses: list[str]
    """Where it may have connected or tunnelled to."""

    def set_tunnel(self, host: str, *arguments: Any, **options: Any) -> None:
        if (exchange := EXCHANGE.get()).check:
            self._addresses = exchange.addresses()
            host = self._addresses[0]
        super().set_tunnel(host, *arguments, **options)

    def connect(self) -> None:
        exchange = EXCHANGE.get()
        exchange.connected, self.server_hostname = True, exchange.host.rstrip(".")
        if not self.proxy:
            self._addresses = exchange.addresses()
        hosts = [self.host] if self.proxy else self._addresses
        for tried, host in enumerate(hosts):
            self.host, self.timeout = host, exchange.remaining() / (len(hosts) - tried)
            try:
                return super().connect()
            except ConnectTimeoutError:  # A refusal is one too.
                if tried == len(hosts) - 1:
                    raise
        return None

    def request(self, method: str, url: str, *arguments: Any, **options: Any) -> None:
        exchange = EXCHANGE.get()
        if self.sock is None:
            self.connect()
        assert self.sock
        if exchange.check:
            # A kept connection is checked again, as a rule may allow only some paths of a host.
            exchange.check(resolve(exchange.host) if self.proxy_is_forwarding else self._addresses)
        exchange.sock = self.sock
        self.timeout = exchange.remaining()
        super().request(method, exchange.target, *arguments, **options)
        # A server that writes its headers and body apart would otherwise wait 40 ms for our delayed ACK.
        if hasattr(socket, "TCP_QUICKACK"):
            self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def response_class(self, sock: socket.socket, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        reader: Any = _Reader(sock, EXCHANGE.get())
        return http.client.HTTPResponse(reader, *arguments, **options)


class _SecureConnection(_Connection, HTTPSConnection):  # type: ignore[misc]
    pass


class _Pool(HTTPConnectionPool):
    ConnectionCls = _Connection


class _SecurePool(HTTPSConnectionPool):
    ConnectionCls = _SecureConnection


POOLS: dict[str, type[HTTPConnectionPool]] = {"http": _Pool, "https": _SecurePool}
