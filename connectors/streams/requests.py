"""The GET requests of one feed, under the rules for endpoints: allow-list, credentials, rate, time and size."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from urllib3 import HTTPHeaderDict

from sparqlwatch.connectors.http import HttpClient, HttpError, Response, TimeLimitError
from sparqlwatch.connectors.http.credentials import Credentials
from sparqlwatch.connectors.http.excerpts import excerpt
from sparqlwatch.connectors.http.headers import retry_after
from sparqlwatch.connectors.http.safety import allowed_target, check_addresses, redirected
from sparqlwatch.connectors.streams.background import StoppedError, UnreachableError
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.times import format_duration

_MOST_HOPS = 8
_PASSING = (408, 425, 429)
"""The statuses below 500 that may go away by themselves."""


class RefusedError(UserError):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Opened(NamedTuple):
    """A response of status 200, 204 or 304. `url` is where it came from, after any redirect."""

    url: str
    response: Response
    pieces: Iterator[bytes]


class Requests:
    """Its methods raise `UnreachableError` where trying again may help, and else `UserError`."""

    def __init__(self, url: str, settings: EndpointSettings, stopping: threading.Event) -> None:
        self.profile = profile = settings.profile(url)
        self._url, self._settings, self._stopping = url, settings, stopping
        self._http = HttpClient(profile.timeout / 1000, profile.max_bytes, 1, profile.proxy, profile.ca_file)
        self._credentials: Credentials | None = None
        self._next_request = 0.0

    @contextmanager
    def open(self, url: str, headers: Mapping[str, str]) -> Iterator[Opened]:
        settings, target, challenged = self._settings, allowed_target(url, self._settings), False
        self._credentials = self._credentials or Credentials(settings.override(self._url), target)
        credentials, shown = self._credentials, partial(excerpt, scrub=self._credentials.scrub)
        try:
            for _ in range(_MOST_HOPS):
                resource = credentials.with_parameters(target.origin, target.resource)
                sent = HTTPHeaderDict({"User-Agent": self.profile.user_agent, **headers})
                if authorization := credentials.header(target.origin, "GET", resource):
                    sent["Authorization"] = authorization
                sent.update(credentials.own_headers(target.origin))
                check = partial(check_addresses, target, settings) if settings.exposed else None
                self._wait_for_turn()
                with self._http.open(target.origin, resource, sent, check) as (response, pieces):
                    if response.status in (200, 204, 304):
                        yield Opened(url, response, pieces)
                        return
                if response.location:
                    target = redirected(target, response.location, settings, shown)
                    url = f"{target.origin}{target.resource}"
                elif response.status == 401 and not challenged and credentials.accept(target.origin, response.headers):
                    challenged = True
                else:
                    cause = f"HTTP {response.status}: {shown(response.body)}".removesuffix(": ")
                    if response.status >= 500 or response.status in _PASSING:
                        raise UnreachableError(cause, (retry_after(response.headers) or 0) / 1000)
                    raise RefusedError(cause, response.status)
        except TimeLimitError:
            raise UnreachableError(f"silent for {format_duration(self.profile.timeout)} (polling.timeout)") from None
        except HttpError as error:
            raise UnreachableError(str(error)) from None
        raise UserError("the server redirects too many times")

    def whole(self, pieces: Iterator[bytes]) -> bytes:
        body, limit, deadline = bytearray(), self.profile.max_bytes, time.monotonic() + self.profile.timeout / 1000
        for piece in pieces:
            body += piece
            if len(body) > limit:
                raise too_large("the document", limit)
            if time.monotonic() > deadline:
                raise UnreachableError(f"no whole document within {format_duration(self.profile.timeout)}")
        return bytes(body)

    def close(self) -> None:
        self._http.close()

    def _wait_for_turn(self) -> None:
        if self._stopping.wait(max(self._next_request - time.monotonic(), 0)):
            raise StoppedError
        self._next_request = time.monotonic() + (1 / self.profile.rate if self.profile.rate else 0)


def too_large(what: str, limit: int) -> UserError:
    return UserError(f"{what} is larger than the limit of {limit:,} bytes (polling.max_bytes)")
