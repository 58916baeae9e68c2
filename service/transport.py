"""The client's requests: straight to the service, with refusals as `ServiceError`."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

import msgspec
import urllib3
from urllib3 import BaseHTTPResponse
from urllib3.exceptions import HTTPError

from sparqlwatch.connectors.http.errors import root_cause
from sparqlwatch.model.errors import UserError
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.schema import Health, Problem

_T = TypeVar("_T")
_CHUNK_BYTES = 2**16


def path(*segments: str, **parameters: object) -> str:
    given = {name: value for name, value in parameters.items() if value is not None}
    return "".join(f"/{quote(segment, safe='')}" for segment in segments) + (f"?{urlencode(given)}" if given else "")


class Transport:
    def __init__(self, url: str, token: str | None, timeout: float) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        try:
            parts = urllib3.util.parse_url(self.url)
        except ValueError as error:
            raise UserError(f"{url!r} is not the URL of a service: {error}") from None
        if parts.scheme not in ("http", "https") or not parts.host:
            raise UserError(f"{url!r} is not the URL of a service, such as http://127.0.0.1:8642")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.timeout = timeout

    def json(self, method: str, target: str, answer: type[_T], body: Any = None) -> _T:
        content = None if body is None else msgspec.json.encode(body)
        return self.decode(self.read(method, target, content, {"Content-Type": "application/json"}), answer)

    def decode(self, content: bytes, answer: type[_T]) -> _T:
        try:
            return msgspec.json.decode(content, type=answer)
        except ValueError:
            raise ServiceError(0, f"{self.url} does not answer as a sparqlwatch service does") from None

    def read(self, method: str, target: str, body: bytes | None = None, headers: dict[str, str] | None = None) -> bytes:
        with self.open(method, target, body, headers) as response:
            try:
                return response.read()
            except HTTPError as error:
                raise ServiceError(503, f"the answer from {self.url} was cut short: {root_cause(error)}") from None

    def open(
        self, method: str, target: str, body: bytes | None = None, headers: dict[str, str] | None = None
    ) -> BaseHTTPResponse:
        """Waits, for up to the timeout, while the service says that requests come too fast."""
        deadline = time.monotonic() + self.timeout
        while (response := self._send(method, target, body, headers or {})).status >= 300:
            with response:
                content = response.read(2**20)
            if response.status != 429 or time.monotonic() > deadline:
                raise self._refusal(response, content)
            time.sleep(0.25)
        return response

    def _send(self, method: str, target: str, body: bytes | None, headers: dict[str, str]) -> BaseHTTPResponse:
        # No connection is kept, since a request that meets one being closed could not safely be sent again.
        headers = {"Connection": "close", **self._headers, **headers}
        try:
            return urllib3.PoolManager(retries=False).request(
                method, self.url + target, body, headers=headers, timeout=self.timeout, preload_content=False
            )
        except (HTTPError, ValueError) as error:
            if isinstance(cause := root_cause(error), ConnectionRefusedError):
                raise ServiceError(0, f"no service at {self.url}: start one with `sparqlwatch serve`") from None
            raise ServiceError(0, f"cannot reach {self.url}: {cause}") from None

    def _refusal(self, response: BaseHTTPResponse, content: bytes) -> ServiceError:
        try:
            problem = msgspec.json.decode(content, type=Problem)
        except ValueError:
            problem = Problem(
                "; ".join([f"{self.url} answered {response.status} {response.reason}", *_problems(content)])
            )
        return ServiceError(response.status, problem.error, problem.line, problem.column)


def _problems(content: bytes) -> list[str]:
    """Those that `/health` names."""
    with suppress(ValueError):
        return msgspec.json.decode(content, type=Health).problems
    return []


def server_sent_events(response: BaseHTTPResponse) -> Iterator[tuple[list[bytes], str]]:
    """The data of the messages up to each id, and that id. Ends quietly, however the connection ends."""
    data: list[bytes] = []
    for line in _lines(response):
        if line.startswith(b"data: "):
            data.append(line[6:])
        elif line.startswith(b"id: "):
            yield data, line[4:].decode()
            data = []


def _lines(response: BaseHTTPResponse) -> Iterator[bytes]:
    """Each whole line as soon as it has arrived. The response's own iterator may wait for a full buffer."""
    start: list[bytes] = []
    with suppress(HTTPError):
        while chunk := response.read1(_CHUNK_BYTES):
            *ends, rest = chunk.split(b"\n")
            for end in ends:
                yield b"".join([*start, end])
                start = []
            start.append(rest)
