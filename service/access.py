"""Who may call the API.

A web page on another site must not be able to use a service on the visitor's machine. So the Host header
has to be one of ours, which defeats DNS rebinding, and an Origin has to be the Host or, as a proxy may
replace that, a name in `service.hosts`. Beyond loopback, every caller also needs the token.
"""

import base64
import hmac
import ipaddress
import re
import socket
from collections.abc import Mapping
from contextlib import suppress

from sparqlwatch.model.errors import UserError
from sparqlwatch.service.errors import ServiceError

TOKEN_VARIABLE = "SPARQLWATCH_TOKEN"

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_TOKEN = re.compile(r"[\x21-\x7e]+")


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


class Access:
    def __init__(self, bind: str, token: str | None = None, hosts: tuple[str, ...] = ()) -> None:
        self.exposed = not is_loopback(bind)
        if self.exposed and not token:
            raise UserError(f"--host {bind} is open to other machines, so it needs --token or {TOKEN_VARIABLE}")
        if token and not _TOKEN.fullmatch(token):
            raise UserError("the token must be printable ASCII with no spaces")
        self._token = token
        self._proxies = {name.lower() for name in hosts}
        self._names = {name.lower() for name in (bind, *hosts, *([socket.gethostname()] if self.exposed else []))}

    def check_site(self, headers: Mapping[str, str]) -> None:
        authority = headers.get("host", "").lower()
        host = _host(authority)
        if not host or not (is_loopback(host) or host in self._names or (self.exposed and _address(host))):
            raise ServiceError(403, f"the host {authority[:80]!r} is not this service's: list it in service.hosts")
        origin = headers.get("origin")
        if origin is not None:
            scheme, _, site = origin.lower().partition("://")
            if scheme not in ("http", "https") or not (site == authority or _host(site) in self._proxies):
                raise ServiceError(403, f"requests from the origin {origin[:80]!r} are refused")

    def admits(self, headers: Mapping[str, str], basic: bool = False) -> bool:
        """With `basic` the token may be a password. A browser sends that unasked, so it is only for reading."""
        scheme, _, text = headers.get("authorization", "").partition(" ")
        if not self._token:
            return True
        given = text.strip().encode() if scheme.lower() == "bearer" else b""
        if basic and scheme.lower() == "basic":
            with suppress(ValueError):
                given = base64.b64decode(text).partition(b":")[2]
        return hmac.compare_digest(given, self._token.encode())


def _host(authority: str) -> str | None:
    found = _HOST.fullmatch(authority)
    return found[1] or found[2] if found else None


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
