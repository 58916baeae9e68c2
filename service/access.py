"""Who may call the API.

A web page on another site must not be able to use a service on the visitor's machine. So the Host header
has to be one of ours, which defeats DNS rebinding, and an Origin has to be the Host. Beyond loopback, every
caller also needs the token.
"""

import hmac
import ipaddress
import re
import socket
from collections.abc import Mapping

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
        self._names = {name.lower() for name in (bind, *hosts, *([socket.gethostname()] if self.exposed else []))}

    def check_site(self, headers: Mapping[str, str]) -> None:
        authority = headers.get("host", "").lower()
        found = _HOST.fullmatch(authority)
        host = found[1] or found[2] if found else ""
        if not found or not (is_loopback(host) or host in self._names or (self.exposed and _address(host))):
            raise ServiceError(403, f"the host {authority[:80]!r} is not this service's: list it in service.hosts")
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{authority}", f"https://{authority}"):
            raise ServiceError(403, f"requests from the origin {origin[:80]!r} are refused")

    def admits(self, headers: Mapping[str, str]) -> bool:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if not self._token:
            return True
        return scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), self._token.encode())


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
