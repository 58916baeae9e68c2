"""One query by the SPARQL protocol: redirects, authentication, and every HTTP sign that an answer is not whole."""

from collections.abc import Callable
from functools import cached_property, partial
from urllib.parse import parse_qsl, urlencode
from urllib.request import Request

from urllib3 import HTTPHeaderDict

from sparqlwatch.connectors.http import HttpClient, HttpError, Response, TimeLimitError, TooLargeError, UntrustedError
from sparqlwatch.connectors.http.credentials import Credentials
from sparqlwatch.connectors.http.excerpts import excerpt
from sparqlwatch.connectors.http.headers import retry_after
from sparqlwatch.connectors.http.safety import allowed_target, check_addresses, redirected
from sparqlwatch.connectors.http.urls import Target
from sparqlwatch.connectors.sparql.methods import Methods, RefusedError
from sparqlwatch.connectors.sparql.requests import send_query, url_length
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.secrets import is_secret_name
from sparqlwatch.model.times import format_duration
from sparqlwatch.operators.polling.client import BusyError, PollError, Turn, Version

_MOST_HOPS = 8


class Protocol:
    def __init__(self, url: str, settings: EndpointSettings) -> None:
        self.profile = settings.profile(url)
        self._url, self._settings, self._methods = url, settings, Methods()
        profile = self.profile
        self._http = HttpClient(
            profile.timeout / 1000, profile.max_bytes, profile.concurrency, profile.proxy, profile.ca_file
        )

    def query(self, text: str, graph: bool, known: Version, turn: Turn) -> Response:
        """A response of status 200, or of 304 if `known` has validators."""
        try:
            return self._by_either_method(text, graph, partial(self._follow, known, turn))
        except TimeLimitError:
            limit = format_duration(self.profile.timeout)
            raise PollError(f"no complete answer within {limit} (polling.timeout)") from None
        except TooLargeError:
            raise too_large(self.profile.max_bytes) from None
        except UntrustedError as error:
            raise PollError(f"{error} (see polling.ca_file)") from None
        except (HttpError, UserError) as error:
            raise PollError(str(error)) from None

    def excerpt(self, body: bytes) -> str:
        return excerpt(body, self._credentials.scrub)

    def close(self) -> None:
        self._http.close()

    @cached_property
    def _target(self) -> Target:
        return allowed_target(self._url, self._settings)

    @cached_property
    def _credentials(self) -> Credentials:
        return Credentials(self._settings.override(self._url), self._target)

    def _by_either_method(self, text: str, graph: bool, send: Callable[[Request], Response]) -> Response:
        length, refusals = url_length(self._target, text), []
        preferred = self._methods.posts(length)
        for post in (preferred, not preferred):
            try:
                return send_query(self._target, text, graph, post, self.profile.user_agent, send)
            except RefusedError as refusal:
                if not self._methods.learn(post, length, refusal):
                    raise
                refusals.append(refusal)
        raise max(refusals, key=lambda refusal: refusal.too_long)

    def _follow(self, known: Version, turn: Turn, request: Request) -> Response:
        """urllib3 would follow a redirect with no regard for the allow-list or the rate, and lose the query."""
        target, credentials, challenged = self._target, self._credentials, False
        resource, body = request.selector, request.data if isinstance(request.data, bytes) else None
        form = body.decode() if body else resource.partition("?")[2]
        for _ in range(_MOST_HOPS):
            resource = credentials.with_parameters(target.origin, resource)
            extra = {
                "Authorization": credentials.header(target.origin, "POST" if body else "GET", resource),
                "Content-type": request.get_header("Content-type") if body else None,
                "If-None-Match": None if body else known.etag,
                "If-Modified-Since": None if body or known.etag else known.modified,
            }
            headers = HTTPHeaderDict({name: value for name, value in {**request.headers, **extra}.items() if value})
            headers.update(credentials.own_headers(target.origin))
            check = partial(check_addresses, target, self._settings) if self._settings.exposed else None
            with turn():
                response = self._http.request(target.origin, resource, headers, body, check)
            if response.location:
                target = redirected(target, response.location, self._settings, self.excerpt)
                if response.status == 303:
                    body = None
                elif not body and "query" not in dict(parse_qsl(target.query)):
                    trusted = credentials.belong_to(target.origin)
                    kept = [pair for pair in parse_qsl(form, True) if trusted or not is_secret_name(pair[0])]
                    target = target._replace(query=f"{target.query}&{urlencode(kept)}".lstrip("&"))
                resource = target.resource
            elif response.status == 401 and not challenged and credentials.accept(target.origin, response.headers):
                challenged = True
            else:
                self._check(response, conditional=bool(extra["If-None-Match"] or extra["If-Modified-Since"]))
                return response
        raise PollError("the endpoint redirects too many times")

    def _check(self, response: Response, conditional: bool) -> None:
        status, headers = response.status, response.headers
        if status == 429 or (status == 503 and "Retry-After" in headers):
            wait = retry_after(headers)
            raise BusyError(f"HTTP {status}: asked to wait" + (f" for {format_duration(wait)}" if wait else ""), wait)
        if status == 206:
            raise PollError("the answer is partial (HTTP 206)")
        if status != 200 and not (status == 304 and conditional):
            raise RefusedError(f"HTTP {status}: {self.excerpt(response.body)}".removesuffix(": "), status)
        if headers.get("X-SQL-State", "00000").strip() != "00000":
            cause = f"{headers['X-SQL-State']} {headers.get('X-SQL-Message', '')}"
            raise PollError(f"the answer is partial: {self.excerpt(cause.encode())}")


def too_large(limit: int) -> PollError:
    return PollError(f"the answer is larger than the limit of {limit:,} bytes (polling.max_bytes)")
