"""HTTP for the client: one connection a request, straight to the service, with refusals as `ServiceError`."""

import time
from collections.abc import Iterator
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, TypeVar
from urllib.parse import quote, urlencode, urlsplit

import msgspec

from sparqlwatch.model.errors import UserError
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.schema import Problem

_T = TypeVar("_T")


def path(*segments: str, **parameters: object) -> str:
    given = {name: value for name, value in parameters.items() if value is not None}
    return "".join(f"/{quote(segment, safe='')}" for segment in segments) + (f"?{urlencode(given)}" if given else "")


class Transport:
    def __init__(self, url: str, token: str | None, timeout: float) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        try:
            self._parts = urlsplit(self.url)
            self._port = self._parts.port
        except ValueError as error:
            raise UserError(f"{url!r} is not the URL of a service: {error}") from None
        if self._parts.scheme not in ("http", "https") or not self._parts.hostname:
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
            except (OSError, HTTPException) as error:
                raise ServiceError(503, f"the answer from {self.url} was cut short: {error}") from None

    def open(
        self, method: str, target: str, body: bytes | None = None, headers: dict[str, str] | None = None
    ) -> HTTPResponse:
        """Waits, for up to the timeout, while the service says that requests come too fast."""
        deadline = time.monotonic() + self.timeout
        while (response := self._send(method, target, body, headers or {})).status >= 300:
            with response:
                content = response.read(2**20)
            if response.status != 429 or time.monotonic() > deadline:
                raise self._refusal(response, content)
            time.sleep(0.25)
        return response

    def _send(self, method: str, target: str, body: bytes | None, headers: dict[str, str]) -> HTTPResponse:
        kind = HTTPSConnection if self._parts.scheme == "https" else HTTPConnection
        try:
            connection = kind(self._parts.hostname or "", self._port, timeout=self.timeout)
            connection.request(
                method, self._parts.path + target, body, {"Connection": "close", **self._headers, **headers}
            )
            return connection.getresponse()
        except ConnectionRefusedError:
            raise ServiceError(0, f"no service at {self.url}: start one with `sparqlwatch serve`") from None
        except (OSError, HTTPException, ValueError) as error:
            raise ServiceError(0, f"cannot reach {self.url}: {error}") from None

    def _refusal(self, response: HTTPResponse, content: bytes) -> ServiceError:
        try:
            problem = msgspec.json.decode(content, type=Problem)
        except ValueError:
            problem = Problem(f"{self.url} answered {response.status} {response.reason}")
        return ServiceError(response.status, problem.error, problem.line, problem.column)


def server_sent_events(response: HTTPResponse) -> Iterator[tuple[list[bytes], str]]:
    """The data of the messages up to each id, and that id. Ends quietly, however the connection ends."""
    data: list[bytes] = []
    try:
        for line in response:
            if not line.endswith(b"\n"):
                return
            if line.startswith(b"data: "):
                data.append(line[6:-1])
            elif line.startswith(b"id: "):
                yield data, line[4:-1].decode()
                data = []
    except (OSError, HTTPException):
        return
