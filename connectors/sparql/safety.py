"""Which URLs may be asked. The rules hold for endpoints from queries, from data and from redirects alike."""

import ipaddress
import re
import socket
from collections.abc import Callable
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple, TypeAlias
from urllib.parse import quote, unquote, urlsplit

from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings

Resolver: TypeAlias = Callable[[str], list[str]]

_PORTS = {"http": 80, "https": 443}
_HOST = re.compile(r"[a-z0-9_.:-]+")
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
_URL_SYNTAX = "%/:=&?~+!$,;'@()*[]"


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port == _PORTS[self.scheme] else f"{host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}"


class Target(NamedTuple):
    origin: Origin
    path: str
    query: str


def resolve(host: str) -> list[str]:
    return list(dict.fromkeys(str(info[4][0]) for info in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)))


def check_endpoint(url: str, settings: Settings | EndpointSettings, resolver: Resolver = resolve) -> None:
    """Raise `UserError` if the endpoint may not be polled. A host that does not resolve yet is let through."""
    polling = settings.polling if isinstance(settings, Settings) else settings
    target = allowed_target(url, polling)
    if polling.exposed:
        with suppress(OSError):
            allowed_addresses(target, polling, resolver)


def parse_target(url: str) -> Target:
    try:
        parts = urlsplit(url)
        if "@" in parts.netloc:
            raise UserError(
                "an endpoint's URL may not hold a user or password, as it appears in events and logs: give auth, "
                'user and secret_env in the table [polling.endpoints."URL"] of the configuration file'
            )
        host = (parts.hostname or "").encode("idna").decode()
        if parts.scheme in _PORTS and _HOST.fullmatch(host) and url.isprintable():
            origin = Origin(parts.scheme, host, parts.port or _PORTS[parts.scheme])
            return Target(origin, quote(parts.path or "/", _URL_SYNTAX), quote(parts.query, _URL_SYNTAX))
    except ValueError:
        pass
    raise UserError(f"{url.rpartition('@')[2][:100]!r} is not an endpoint: it must be an http or https URL")


def allowed_target(url: str, settings: EndpointSettings) -> Target:
    target = parse_target(url)
    if settings.allow and "*" not in settings.allow and not _listed(target, target.origin.host, settings):
        raise UserError(f"{target.origin}{target.path} is not in the list polling.allow of the configuration")
    return target


def allowed_addresses(target: Target, settings: EndpointSettings, resolver: Resolver = resolve) -> list[str]:
    """The only addresses to connect to, so that a second look-up cannot lead elsewhere."""
    addresses = resolver(target.origin.host)
    if settings.exposed and not all(_public(one) or _listed(target, one, settings) for one in addresses):
        raise UserError(
            f"{target.origin} is a private, loopback or link-local address, which an exposed service refuses "
            "unless polling.allow lists it"
        )
    return addresses


def _public(text: str) -> bool:
    address = ipaddress.ip_address(text)
    if isinstance(address, ipaddress.IPv6Address):
        embedded = ipaddress.IPv4Address(int(address) & 0xFFFFFFFF) if address in _NAT64 else None
        if not (embedded := embedded or address.ipv4_mapped or address.sixtofour) and address.is_site_local:
            return False
        address = embedded or address
    return address.is_global and not address.is_multicast and not address.is_reserved


def _listed(target: Target, address: str, settings: EndpointSettings) -> bool:
    return any(_matches(entry, target, address) for entry in settings.allow if entry != "*")


def _matches(entry: str, target: Target, address: str) -> bool:
    if "://" in entry:
        listed = parse_target(entry)
        inside = (target.path + "/").startswith(listed.path.rstrip("/") + "/")
        return listed.origin == target.origin and inside and ".." not in unquote(target.path)
    with suppress(ValueError):
        return ipaddress.ip_address(address) in ipaddress.ip_network(entry, strict=False)
    host, pattern = target.origin.host, entry.lower().replace("[", "").replace("]", "")
    return fnmatchcase(host, pattern) or fnmatchcase(f"{host}:{target.origin.port}", pattern)
