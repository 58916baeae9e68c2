"""HTTP exchanges over kept connections, to checked addresses only, within a deadline and a size limit."""

import http.client
import io
import os
import socket
import ssl
import threading
import time
import urllib.request
import zlib
from contextlib import suppress
from email.message import Message
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from sparqlwatch.connectors.sparql.credentials import basic
from sparqlwatch.connectors.sparql.safety import Origin, Target, allowed_addresses, resolve
from sparqlwatch.model.endpoint_settings import EndpointSettings, Profile, is_loopback
from sparqlwatch.operators.polling.client import PollError

_CHUNK = 2**20
_ERROR_BYTES = 16 * 1024


class Response(NamedTuple):
    status: int
    headers: Message
    body: bytes


class Proxy(NamedTuple):
    host: str
    port: int
    headers: dict[str, str]


def proxy_for(origin: Origin, configured: str | None) -> Proxy | None:
    """The configured proxy ("" for none), or else the environment's, which is never used for loopback."""
    url = configured
    if url is None and not is_loopback(str(origin)) and not urllib.request.proxy_bypass(origin.authority):
        url = urllib.request.getproxies().get(origin.scheme)
    if not url:
        return None
    with suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme == "http" and parts.hostname:
            login = parts.username and basic(unquote(parts.username), unquote(parts.password or ""))
            return Proxy(parts.hostname, parts.port or 80, {"Proxy-Authorization": login} if login else {})
    raise PollError("the proxy must be given as http://HOST:PORT")


class _Reader(io.RawIOBase):
    """A socket's timeout holds for each read, so a trickle would never reach it. This one holds for them all."""

    def __init__(self, sock: socket.socket, deadline: float) -> None:
        self._socket, self._stream, self._deadline = sock, sock.makefile("rb", buffering=0), deadline

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        self._socket.settimeout(_remaining(self._deadline))
        return self._stream.readinto(buffer)

    def close(self) -> None:
        self._stream.close()
        super().close()

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self, 64 * 1024)


class _Connection(http.client.HTTPConnection):
    deadline = 0.0
    proxy: Proxy | None = None
    """Set if requests go to a proxy in the clear, rather than through a tunnel."""
    wire: socket.socket | None = None
    """Unlike `sock`, still set while the last response of a closing connection is read."""

    def response_class(self, sock: socket.socket, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        reader: Any = _Reader(sock, self.deadline)
        return http.client.HTTPResponse(reader, *args, **options)


class Connections:
    def __init__(self, settings: EndpointSettings, profile: Profile) -> None:
        self._settings, self._profile = settings, profile
        self._idle: list[tuple[tuple[Origin, str], _Connection]] = []
        self._busy: set[_Connection] = set()
        self._lock, self._closed = threading.Lock(), False

    def exchange(self, target: Target, resource: str, headers: dict[str, str], body: bytes | None) -> Response:
        """GET, or POST with a `body`. Raises `OSError`, `HTTPException`, `UserError` and `PollError`."""
        deadline = time.monotonic() + self._profile.timeout / 1000
        # A connection was checked for one path, which is all that an allow-list may permit on its host.
        place = (target.origin, target.path)
        with self._lock:
            kept = next((entry for entry in reversed(self._idle) if entry[0] == place), None)
            if kept:
                self._idle.remove(kept)
        if kept:
            with suppress(_DroppedError):
                return self._use(kept[1], target, resource, headers, body, deadline)
        return self._use(self._open(target, deadline), target, resource, headers, body, deadline)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._idle:
                self._idle.pop()[1].close()
            for connection in self._busy:
                with suppress(OSError):
                    assert connection.wire
                    socket.socket.shutdown(connection.wire, socket.SHUT_RDWR)

    def _use(
        self,
        connection: _Connection,
        target: Target,
        resource: str,
        headers: dict[str, str],
        body: bytes | None,
        deadline: float,
    ) -> Response:
        connection.deadline, reusable = deadline, False
        headers = {"Host": target.origin.authority, **headers}
        if connection.proxy:
            resource, headers = f"{target.origin}{resource}", headers | connection.proxy.headers
        try:
            with self._lock:
                if self._closed:
                    raise PollError("polling has stopped")
                self._busy.add(connection)
            try:
                connection.sock.settimeout(_remaining(deadline))
                connection.request("GET" if body is None else "POST", resource, body, headers)
                _acknowledge_promptly(connection.sock)
                response = connection.getresponse()
            except (ConnectionError, ssl.SSLEOFError):
                raise _DroppedError("the connection was closed before an answer came") from None
            with response:
                content = _read(response, self._profile.max_bytes)
                reusable = not response.will_close and response.isclosed()
            return Response(response.status, response.headers, content)
        finally:
            with self._lock:
                self._busy.discard(connection)
                if reusable and not self._closed:
                    self._idle.append(((target.origin, target.path), connection))
                else:
                    connection.close()
                if len(self._idle) > 2 * self._profile.concurrency:
                    self._idle.pop(0)[1].close()

    def _open(self, target: Target, deadline: float) -> _Connection:
        origin = target.origin
        proxy = proxy_for(origin, self._profile.proxy)
        addresses = allowed_addresses(target, self._settings) if self._settings.exposed or not proxy else []
        connection = _Connection(origin.host, origin.port)
        sock = _dial(resolve(proxy.host), proxy.port, deadline) if proxy else _dial(addresses, origin.port, deadline)
        try:
            if origin.scheme == "http":
                connection.proxy = proxy
            else:
                if proxy:
                    _tunnel(sock, addresses[0] if addresses else origin.host, origin.port, proxy, deadline)
                sock.settimeout(_remaining(deadline))
                sock = self._tls.wrap_socket(sock, server_hostname=origin.host)
        except BaseException:
            sock.close()
            raise
        connection.sock = connection.wire = sock
        return connection

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        file = self._profile.ca_file
        try:
            return ssl.create_default_context(cafile=file and os.path.expanduser(file))
        except OSError as error:
            raise PollError(f"the ca_file {file} cannot be read: {error.strerror}") from None


class _DroppedError(ConnectionError):
    """A server may close a kept connection at any time."""


def _remaining(deadline: float) -> float:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return seconds


def _acknowledge_promptly(sock: socket.socket) -> None:
    """A server that writes its headers and body apart would otherwise wait 40 ms for our delayed ACK."""
    if hasattr(socket, "TCP_QUICKACK"):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


def _dial(addresses: list[str], port: int, deadline: float) -> socket.socket:
    for left, address in zip(range(len(addresses), 0, -1), addresses, strict=True):
        try:
            sock = socket.create_connection((address, port), _remaining(deadline) / left)
        except OSError:
            if left == 1:
                raise
        else:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return sock
    raise PollError("the host has no address")


def _tunnel(sock: socket.socket, host: str, port: int, proxy: Proxy, deadline: float) -> None:
    authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    headers = "".join(f"{name}: {value}\r\n" for name, value in {"Host": authority, **proxy.headers}.items())
    sock.sendall(f"CONNECT {authority} HTTP/1.1\r\n{headers}\r\n".encode())
    reader: Any = _Reader(sock, deadline)
    with http.client.HTTPResponse(reader, method="CONNECT") as response:
        response.begin()
        if response.status != 200:
            raise PollError(f"the proxy refused the connection with HTTP {response.status}")


def _read(response: http.client.HTTPResponse, limit: int) -> bytes:
    """All of an answer, or the start of an error page."""
    failed = response.status >= 300
    encoding = response.headers.get("Content-Encoding", "identity").strip().lower()
    if encoding not in ("identity", "gzip", "x-gzip", "deflate", "") and not failed:
        raise PollError(f"the answer has the unknown Content-Encoding {encoding[:20]!r}")
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32) if "gzip" in encoding or encoding == "deflate" else None
    chunks, size, received = [], 0, 0
    while chunk := response.read(_ERROR_BYTES if failed else _CHUNK):
        received += len(chunk)
        while chunk and size <= limit:
            plain, chunk = chunk, b""
            if inflater:
                inflater = zlib.decompressobj(zlib.MAX_WBITS | 32) if inflater.eof else inflater
                plain = inflater.decompress(plain, _ERROR_BYTES if failed else limit - size + 1)
                chunk = inflater.unused_data
            chunks.append(plain)
            size += len(plain)
        if failed:
            return b"".join(chunks)
        if max(size, received) > limit:
            raise too_large(limit)
    if not failed and (response.length or (inflater and not inflater.eof)):
        raise http.client.IncompleteRead(b"")
    return b"".join(chunks)


def too_large(limit: int) -> PollError:
    return PollError(f"the answer is larger than the limit of {limit:,} bytes (polling.max_bytes)")
