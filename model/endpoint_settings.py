"""How endpoints are polled: the `[polling]` table, and `[polling.endpoints."URL"]` for single endpoints."""

import ipaddress
import re
from typing import Annotated, Any, Literal, TypeAlias
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from sparqlwatch.model import secrets
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.terms import ABSOLUTE_IRI, NOT_IN_IRI
from sparqlwatch.model.times import parse_duration

PolicyName: TypeAlias = Literal[
    "hybrid", "round-robin", "shortest-job", "longest-job", "change-rate", "dynamics", "ttl", "ttl-reset"
]
_Count: TypeAlias = Annotated[int, Meta(ge=1)]
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_OWN_HEADERS = {"host", "content-length", "content-type", "transfer-encoding", "connection", "accept-encoding"}
_DURATIONS = ("slot", "budget", "max_staleness", "max_backoff", "timeout", "lag")


class Profile(Struct, frozen=True, kw_only=True):
    """All that holds for one endpoint. Durations are milliseconds. The defaults suit a public endpoint."""

    policy: PolicyName = "hybrid"
    slot: int = 60_000
    """The period of the budget, and the shortest interval that a policy chooses."""
    budget: int | None = 15_000
    """Execution time in each slot."""
    concurrency: int = 2
    rate: float | None = 5
    """Requests a second."""
    max_staleness: int = 3_600_000
    max_backoff: int = 900_000
    timeout: int = 60_000
    """For one request, from connecting to the last byte."""
    lag: int = 60_000
    """How long after a feed has shown a change the endpoint may take to have it."""
    max_bytes: int = 256 * 2**20
    """Of one answer, over all its pages and blocks, after decompression."""
    block_size: int = 100
    """Keys in one VALUES block, and clauses in one request."""
    merge: bool = True
    silent_cuts: bool = True
    """Whether an answer of a round size may have been cut with no signal, and so must be checked."""
    user_agent: str = "sparqlwatch/0.1 (SPARQL change monitor)"
    proxy: str | None = None
    ca_file: str | None = None
    chosen: frozenset[str] = frozenset()
    """The fields that the configuration sets."""


_LOOPBACK = {
    "slot": 1000,
    "budget": None,
    "concurrency": 4,
    "rate": None,
    "max_staleness": 60_000,
    "max_backoff": 2000,
    "lag": 2000,
    "block_size": 500,
}


class _Choices(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The fields of `Profile`, as they are written. `budget` and `rate` may be "unlimited"."""

    policy: PolicyName | None = None
    slot: str | None = None
    budget: str | None = None
    concurrency: Annotated[int, Meta(ge=1, le=256)] | None = None
    rate: Annotated[float, Meta(ge=0.0001)] | Literal["unlimited"] | None = None
    max_staleness: str | None = None
    max_backoff: str | None = None
    timeout: str | None = None
    lag: str | None = None
    max_bytes: _Count | None = None
    block_size: _Count | None = None
    merge: bool | None = None
    silent_cuts: bool | None = None
    user_agent: Annotated[str, Meta(pattern=r"\A[!-~][ -~]*\Z")] | None = None
    proxy: str | None = None
    ca_file: str | None = None

    def __post_init__(self) -> None:
        self.chosen()
        if self.proxy and "@" in self.proxy:
            raise ValueError("proxy: a proxy that needs a password belongs in the variable http_proxy or https_proxy")

    def chosen(self) -> dict[str, Any]:
        chosen: dict[str, Any] = {}
        for name in _Choices.__struct_fields__:
            value = getattr(self, name)
            if value == "unlimited" and name in ("budget", "rate"):
                chosen[name] = None
            elif value is not None:
                chosen[name] = _duration(name, value) if name in _DURATIONS else value
        return chosen


class _Table(_Choices, frozen=True, kw_only=True):
    prefixes: dict[str, str] = {}
    """Those that queries may use without declaring them."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for prefix, namespace in self.prefixes.items():
            if ":" in prefix:
                raise ValueError(f"prefixes: write {prefix[:40]!r} with no colon")
            if not ABSOLUTE_IRI.match(namespace) or NOT_IN_IRI.search(namespace):
                raise ValueError(f"prefixes.{prefix[:40]}: {namespace[:80]!r} is not an absolute IRI")


class Override(_Table, frozen=True, kw_only=True):
    """One endpoint's table. The password or token is in the variable `secret_env` or the file `secret_file`."""

    auth: Literal["basic", "digest", "bearer"] | None = None
    user: str | None = None
    secret_env: str | None = None
    secret_file: str | None = None
    headers: dict[str, str] = {}
    parameters: dict[str, str] = {}
    """Both go with each request. In their values, `${env:NAME}` and `${file:PATH}` stand for secrets."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.headers:
            if not _HEADER_NAME.fullmatch(name) or name.lower() in _OWN_HEADERS:
                raise ValueError(f"headers: {name[:40]!r} cannot be set")
        if self.parameters.keys() & {"query", "update"}:
            raise ValueError("parameters: query and update cannot be set")
        for name, value in (self.headers | self.parameters).items():
            if secrets.is_secret_name(name) and not secrets.REFERENCE.search(value):
                raise ValueError(
                    f"{name[:40]} is a secret, and settings are sent to every operator: "
                    "write ${env:NAME} or ${file:PATH} in its place"
                )
        if self.auth is None and (self.user or self.secret_env or self.secret_file):
            raise ValueError('credentials need auth = "basic", "digest" or "bearer"')
        if self.auth and bool(self.secret_env) == bool(self.secret_file):
            raise ValueError("auth needs either secret_env or secret_file, to say where the password or token is")
        if self.auth in ("basic", "digest") and not self.user:
            raise ValueError(f"{self.auth} authentication needs a user")


class EndpointSettings(_Table, frozen=True, kw_only=True):
    """The `[polling]` table of the configuration file."""

    allow: tuple[str, ...] = ()
    """If any are given, the only targets: hosts, `*.domain`, `host:port`, networks, URLs, or `*` for all."""
    exposed: bool = False
    """Refuse targets that are not public addresses, unless `allow` names them."""
    endpoints: dict[str, Override] = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        if any("://" in entry and not _is_plain_url(entry) for entry in self.allow):
            raise ValueError("allow: a URL must be http, https, mqtt or mqtts, with no password in it")
        for url in self.endpoints:
            if not _is_plain_url(url):
                raise ValueError("each table under endpoints is named by an mqtt, http or https URL with no password")

    def override(self, url: str) -> Override:
        """The table of this URL, or else of the URL without its parameters, or else of an MQTT topic's broker."""
        broker = "/".join(url.split("/")[:3]) if url.startswith("mqtt") else url
        found = (self.endpoints.get(name) for name in (url, url.partition("?")[0], broker))
        return next(filter(None, found), None) or Override()

    def profile(self, url: str) -> Profile:
        chosen = self.chosen() | self.override(url).chosen()
        defaults: dict[str, Any] = _LOOPBACK if is_loopback(url) else {}
        return Profile(**(defaults | chosen), chosen=frozenset(chosen))


def is_loopback(url: str) -> bool:
    """By its spelling alone."""
    try:
        host = urlsplit(url).hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _is_plain_url(url: str) -> bool:
    parts = urlsplit(url)
    return parts.scheme in ("http", "https", "mqtt", "mqtts") and bool(parts.hostname) and "@" not in parts.netloc


def _duration(name: str, text: str) -> int:
    try:
        duration = parse_duration(text)
    except UserError as error:
        raise ValueError(f"{name}: {error}") from None
    if not duration:
        raise ValueError(f"{name} must be at least 1ms")
    return duration
