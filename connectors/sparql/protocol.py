"""One query by the SPARQL protocol: redirects, authentication, and every HTTP sign that an answer is not whole.

SPARQLWrapper encodes the request, but does not send it. Its `urlopen` has no deadline for a whole response, opens a
connection for each request, cannot be held to a checked address, passes credentials on in redirects, and
installs digest authentication for the whole process.
"""

import html
import re
import socket
import ssl
import time
import zlib
from datetime import UTC
from email.message import Message
from email.utils import parsedate_to_datetime
from functools import cached_property, lru_cache
from http.client import HTTPException, IncompleteRead
from urllib.parse import parse_qsl, urljoin

from SPARQLWrapper import SELECT, SPARQLWrapper

from sparqlwatch.connectors.sparql.connections import Connections, Response
from sparqlwatch.connectors.sparql.credentials import Credentials
from sparqlwatch.connectors.sparql.safety import Target, allowed_target
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.times import format_duration
from sparqlwatch.operators.polling.client import BusyError, PollError, Turn, Version

_LONGEST_GET = 2000
_MOST_HOPS = 8
_LONGEST_PAUSE = 86_400_000
_SOLUTIONS = "application/sparql-results+json, application/sparql-results+xml;q=0.8"
_GRAPHS = "application/n-triples, text/turtle;q=0.9, application/rdf+xml;q=0.8"


class _Encoder(SPARQLWrapper):
    def _parseQueryType(self, query: str) -> str:
        """Never an update, whatever words the text holds."""
        return SELECT


def _form(query: str, parameters: str) -> str:
    encoder = _Encoder("")
    encoder.setOnlyConneg(True)
    for name, value in parse_qsl(parameters, keep_blank_values=True):
        encoder.addParameter(name, value)
    return encoder._getRequestEncodedParameters(("query", query))


_short_form = lru_cache(4096)(_form)


class Protocol:
    def __init__(self, url: str, settings: EndpointSettings) -> None:
        self.profile = settings.profile(url)
        self._url, self._settings = url, settings
        self._connections = Connections(settings, self.profile)

    def query(self, text: str, graph: bool, known: Version, turn: Turn) -> Response:
        """A response of status 200, or of 304 if `known` has validators."""
        headers = {
            "User-Agent": self.profile.user_agent,
            "Accept": _GRAPHS if graph else _SOLUTIONS,
            "Accept-Encoding": "gzip",
            "Cache-Control": "max-age=0",
        }
        try:
            return self._follow(text, headers, known, turn)
        except UserError as error:
            raise PollError(str(error)) from None
        except (OSError, HTTPException, zlib.error) as error:
            raise PollError(self._describe(error)) from None

    def excerpt(self, body: bytes) -> str:
        """The start of a page, as one line of plain text with no secret in it."""
        text = body[:16_384].decode(errors="replace")
        if text.lstrip().startswith("<"):
            text = html.unescape(re.sub(r"(?is)<(style|script)\b.*?</\1>|<[^<>]*>", " ", text))
        text = self._credentials.scrub(text)
        return "".join(filter(str.isprintable, " ".join(text.split())[:240]))

    def close(self) -> None:
        self._connections.close()

    @cached_property
    def _target(self) -> Target:
        return allowed_target(self._url, self._settings)

    @cached_property
    def _credentials(self) -> Credentials:
        return Credentials(self._settings.override(self._url), self._target.origin)

    def _follow(self, text: str, headers: dict[str, str], known: Version, turn: Turn) -> Response:
        target, credentials, challenged = self._target, self._credentials, False
        post = len(text) > _LONGEST_GET or len(form := _short_form(text, target.query)) > _LONGEST_GET
        if post:
            form = _form(text, "")
        resource = _resource(target) if post else f"{target.path}?{form}"
        for _ in range(_MOST_HOPS):
            extra = {
                "Authorization": credentials.header(target.origin, "POST" if post else "GET", resource),
                "Content-Type": "application/x-www-form-urlencoded" if post else None,
                "If-None-Match": None if post else known.etag,
                "If-Modified-Since": None if post or known.etag else known.modified,
            }
            sent = headers | {name: value for name, value in extra.items() if value}
            with turn():
                response = self._connections.exchange(target, resource, sent, form.encode() if post else None)
            status, location = response.status, response.headers.get("Location")
            if status in (301, 302, 303, 307, 308) and location:
                target = self._redirect(target, location)
                post, resource = post and status != 303, _resource(target)
                if not post and status != 303 and "query" not in dict(parse_qsl(target.query)):
                    resource += ("&" if target.query else "?") + form
            elif status == 401 and not challenged and credentials.accept(target.origin, _challenges(response)):
                challenged = True
            else:
                self._check(response, conditional=bool(extra["If-None-Match"] or extra["If-Modified-Since"]))
                return response
        raise PollError("the endpoint redirects too many times")

    def _redirect(self, source: Target, location: str) -> Target:
        try:
            target = allowed_target(urljoin(f"{source.origin}{source.path}", location), self._settings)
        except (UserError, ValueError) as error:
            raise PollError(f"a redirect was refused: {self.excerpt(str(error).encode())}") from None
        if (source.origin.scheme, target.origin.scheme) == ("https", "http"):
            raise PollError("a redirect from https to http was refused")
        return target

    def _check(self, response: Response, conditional: bool) -> None:
        status, headers = response.status, response.headers
        if status == 429 or (status == 503 and "Retry-After" in headers):
            wait = _retry_after(headers)
            raise BusyError(f"HTTP {status}: asked to wait" + (f" for {format_duration(wait)}" if wait else ""), wait)
        if status == 206:
            raise PollError("the answer is partial (HTTP 206)")
        if status != 200 and not (status == 304 and conditional):
            raise PollError(f"HTTP {status}: {self.excerpt(response.body)}".removesuffix(": "))
        if headers.get("X-SQL-State", "00000").strip() != "00000":
            cause = f"{headers['X-SQL-State']} {headers.get('X-SQL-Message', '')}"
            raise PollError(f"the answer is partial: {self.excerpt(cause.encode())}")

    def _describe(self, error: Exception) -> str:
        match error:
            case TimeoutError():
                return f"no complete answer within {format_duration(self.profile.timeout)} (polling.timeout)"
            case ssl.SSLCertVerificationError():
                return f"the certificate is not trusted: {error.verify_message} (see polling.ca_file)"
            case socket.gaierror():
                return f"the host name cannot be resolved: {error.strerror}"
            case IncompleteRead() | ConnectionResetError():
                return "the connection was cut before the answer was complete"
            case OSError():
                return f"the connection failed: {error.strerror or error}"
            case zlib.error():
                return "the answer cannot be decompressed"
        return f"the reply is not valid HTTP ({type(error).__name__})"


def validators(headers: Message) -> tuple[str | None, str | None]:
    """The ETag and Last-Modified. A date of this very second would not show a second change within it."""
    etag, modified = headers.get("ETag"), headers.get("Last-Modified")
    changed, sent = _seconds(modified), _seconds(headers.get("Date"))
    settled = changed is not None and sent is not None and sent > changed + 1
    return etag if etag and etag.isprintable() and len(etag) < 500 else None, modified if settled else None


def _retry_after(headers: Message) -> int | None:
    value = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]{1,18}(\.[0-9]+)?", value):
        seconds = float(value)
    elif (until := _seconds(value)) is not None:
        seconds = until - (_seconds(headers.get("Date")) or time.time())
    else:
        return None
    return min(max(round(seconds * 1000), 0), _LONGEST_PAUSE)


def _seconds(date: str | None) -> float | None:
    try:
        moment = parsedate_to_datetime(date or "")
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _resource(target: Target) -> str:
    return f"{target.path}?{target.query}" if target.query else target.path


def _challenges(response: Response) -> list[str]:
    return response.headers.get_all("WWW-Authenticate", [])
