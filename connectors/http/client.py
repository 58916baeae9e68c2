"""Responses over kept connections, within limits of time and size. Redirects are left to the caller."""

import gzip
import io
import os
import ssl
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from email.message import Message
from http.client import HTTPException
from typing import Any, NamedTuple, cast

import urllib3

from sparqlwatch.connectors.http.connections import EXCHANGE, POOLS, AddressCheck, Exchange
from sparqlwatch.connectors.http.errors import ClosedError, HttpError, TooLargeError, explained
from sparqlwatch.connectors.http.proxies import proxy_for
from sparqlwatch.connectors.http.urls import Origin

_CHUNK_BYTES, _PIECE_BYTES = 2**20, 2**16
_ERROR_BYTES = 2**20
"""An error page may repeat a long query before it gives the cause."""
_PLAIN = ("identity", "")
_KEPT_ORIGINS = 4
"""An endpoint's own, and those that it redirects to."""


class Response(NamedTuple):
    """The `body` is decompressed. From status 300 on, it is only the start. `location` is that of a redirect."""

    status: int
    headers: urllib3.HTTPHeaderDict
    body: bytes
    location: str | None

    def content_type(self) -> tuple[str, str | None]:
        """The media type and the charset."""
        header = Message()
        header["Content-Type"] = self.headers.get("Content-Type", "")
        return header.get_content_type(), header.get_content_charset()


class HttpClient:
    """Several threads may use it at once. It keeps up to `kept` connections to each origin."""

    def __init__(
        self, seconds: float, max_bytes: int, kept: int = 1, proxy: str | None = None, ca_file: str | None = None
    ) -> None:
        self._seconds, self._max_bytes, self._kept = seconds, max_bytes, kept
        self._proxy, self._ca_file = proxy, ca_file
        self._pools: dict[Origin, urllib3.HTTPConnectionPool] = {}
        self._running: set[Exchange] = set()
        self._lock, self._closed = threading.Lock(), False

    def request(
        self,
        origin: Origin,
        resource: str,
        headers: Mapping[str, str],
        body: bytes | None = None,
        check: AddressCheck | None = None,
    ) -> Response:
        """GET, or POST with a `body`. Raises `HttpError`, and whatever `check` raises."""
        with self._respond(origin, resource, headers, body, check) as (response, _), _explaining(responded=True):
            return _with_body(response, _content(response, self._max_bytes))

    @contextmanager
    def open(
        self, origin: Origin, resource: str, headers: Mapping[str, str], check: AddressCheck | None = None
    ) -> Iterator[tuple[Response, Iterator[bytes]]]:
        """GET a body that may never end. Below status 300 it comes in pieces, each within the time limit."""
        with self._respond(origin, resource, headers, None, check) as (response, exchange):
            with _explaining(responded=True):
                start = _content(response, self._max_bytes) if response.status >= 300 else b""
            try:
                yield _with_body(response, start), self._pieces(response, exchange)
            finally:
                if not response.isclosed():
                    exchange.break_off()  # Another thread may be waiting for a piece.

    def close(self) -> None:
        """Also breaks off the requests that are running."""
        with self._lock:
            self._closed = True
            for exchange in self._running:
                exchange.break_off()
            while self._pools:
                self._pools.popitem()[1].close()

    @contextmanager
    def _respond(
        self, origin: Origin, resource: str, headers: Mapping[str, str], body: bytes | None, check: AddressCheck | None
    ) -> Iterator[tuple[urllib3.HTTPResponse, Exchange]]:
        with self._lock:
            if self._closed:
                raise HttpError("the client has been closed")
            pool = self._pool(origin)
            target = f"{origin}{resource}" if pool.proxy and origin.scheme == "http" else resource
            exchange = Exchange(origin.host, target, time.monotonic() + self._seconds, check)
            self._running.add(exchange)
        try:
            response = _send(pool, exchange, {"Host": origin.authority, **headers}, body)
            try:
                with closing(response):
                    yield response, exchange
            finally:
                response.release_conn()
        finally:
            with self._lock:
                self._running.remove(exchange)

    def _pieces(self, response: urllib3.HTTPResponse, exchange: Exchange) -> Iterator[bytes]:
        while True:
            exchange.deadline = exchange.deadline and time.monotonic() + self._seconds
            with _explaining(responded=True):
                if not (piece := response.read1(_PIECE_BYTES, decode_content=True)):
                    return
            yield piece

    def _pool(self, origin: Origin) -> urllib3.HTTPConnectionPool:
        """The pool is kept, and not its manager, which would look it up again for each request."""
        if origin not in self._pools:
            options: dict[str, Any] = {"maxsize": self._kept, "retries": False}
            if origin.scheme == "https":
                options["ssl_context"] = trusting(self._ca_file)
            manager: urllib3.PoolManager
            if proxy := proxy_for(origin, self._proxy):
                login = urllib3.make_headers(proxy_basic_auth=proxy.login, proxy_basic_auth_encoding="utf-8")
                manager = urllib3.ProxyManager(str(proxy.origin), proxy_headers=login, **options)
            else:
                manager = urllib3.PoolManager(**options)
            manager.pool_classes_by_scheme = POOLS
            self._pools[origin] = manager.connection_from_host(origin.host, origin.port, origin.scheme)
            if len(self._pools) > _KEPT_ORIGINS:
                del self._pools[next(iter(self._pools))]
        return self._pools[origin]


def _send(
    pool: urllib3.HTTPConnectionPool, exchange: Exchange, headers: dict[str, str], body: bytes | None
) -> urllib3.HTTPResponse:
    previous, method = EXCHANGE.set(exchange), "GET" if body is None else "POST"
    try:
        while True:
            try:
                with _explaining(responded=False):
                    options: Any = {"redirect": False, "preload_content": False, "decode_content": False}
                    return cast(urllib3.HTTPResponse, pool.urlopen(method, "/", body, headers, **options))
            except ClosedError:
                if exchange.connected:
                    raise
    finally:
        EXCHANGE.reset(previous)


@contextmanager
def _explaining(responded: bool) -> Iterator[None]:
    try:
        yield
    except (urllib3.exceptions.HTTPError, HTTPException, OSError, EOFError) as error:
        raise explained(error, responded) from None


def _with_body(response: urllib3.HTTPResponse, body: bytes) -> Response:
    return Response(response.status, response.headers, body, response.get_redirect_location() or None)


def trusting(ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file and os.path.expanduser(ca_file))
    except OSError as error:
        raise HttpError(f"the ca_file {ca_file} cannot be read: {error.strerror}") from None


def _content(response: urllib3.BaseHTTPResponse, limit: int) -> bytes:
    """All of an answer, or the start of an error page."""
    encoding = response.headers.get("Content-Encoding", "").strip().lower()
    if response.status >= 300:
        start = response.read(_ERROR_BYTES)
        with suppress(HttpError, EOFError):
            return next(_decompressed(start, encoding, _ERROR_BYTES), b"")
        return b""
    sent = _joined(response.stream(_CHUNK_BYTES, decode_content=False), limit)
    return sent if encoding in _PLAIN else _joined(_decompressed(sent, encoding, limit), limit)


def _decompressed(data: bytes, encoding: str, limit: int) -> Iterator[bytes]:
    """Raises `EOFError` for data that was cut short, which urllib3's own decoders would take for the whole."""
    try:
        if encoding in _PLAIN:
            yield data
        elif encoding in ("gzip", "x-gzip") and data:
            with gzip.open(io.BytesIO(data)) as file:
                yield from iter(lambda: file.read1(min(limit, _CHUNK_BYTES)), b"")
        elif encoding in ("gzip", "x-gzip", "deflate"):
            inflater = zlib.decompressobj()
            yield inflater.decompress(data, limit + 1)
            if not inflater.eof:
                raise EOFError
        else:
            raise HttpError(f"the answer has the unknown Content-Encoding {encoding[:20]!r}")
    except (gzip.BadGzipFile, zlib.error):
        raise HttpError("the answer cannot be decompressed") from None


def _joined(chunks: Iterator[bytes], limit: int) -> bytes:
    """The buffer grows in place and becomes the result, so a large answer is never held twice."""
    kept = io.BytesIO()
    for chunk in chunks:
        if kept.tell() + len(chunk) > limit:
            raise TooLargeError(f"the answer is larger than the limit of {limit:,} bytes")
        kept.write(chunk)
    return kept.getvalue()
