"""Which URLs may be asked. The rules hold for feeds, and for endpoints from queries, data and redirects alike."""

import ipaddress
import re
from collections.abc import Callable
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import TypeAlias
from urllib.parse import unquote, urljoin

from sparqlwatch.connectors.http.urls import HTTP, MQTT, Target, resolve, split_url
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.settings import Settings

Resolver: TypeAlias = Callable[[str], list[str]]

_NAT64 = ipaddress.ip_network("64:ff9b::/96")


def check_endpoint(
    url: str, settings: Settings | EndpointSettings, resolver: Resolver = resolve, schemes: tuple[str, ...] = HTTP
) -> None:
    """Raise `UserError` if the endpoint may not be polled. A host that does not resolve yet is let through."""
    polling = settings.polling if isinstance(settings, Settings) else settings
    target = allowed_target(url, polling, schemes)
    if polling.exposed:
        with suppress(OSError):
            check_addresses(target, polling, resolver(target.origin.host))


def parse_target(url: str, schemes: tuple[str, ...] = HTTP) -> Target:
    if target := split_url(url, schemes):
        return target
    if re.match(r"[^/]*//[^/?#]*@", url):
        raise UserError(
            "an endpoint's URL may not hold a user or password, as it appears in events and logs: give auth, "
            'user and secret_env in the table [polling.endpoints."URL"] of the configuration file'
        )
    kinds = " or ".join(schemes)
    raise UserError(f"{mask(url).rpartition('@')[2][:100]!r} is not an endpoint: it must be an {kinds} URL")


def allowed_target(url: str, settings: EndpointSettings, schemes: tuple[str, ...] = HTTP) -> Target:
    target = parse_target(url, schemes)
    if settings.allow and "*" not in settings.allow and not _listed(target, target.origin.host, settings):
        raise UserError(f"{target.origin}{target.path} is not in the list polling.allow of the configuration")
    return target


def redirected(source: Target, location: str, settings: EndpointSettings, shown: Callable[[bytes], str]) -> Target:
    """`shown` makes a cause fit to be shown."""
    try:
        target = allowed_target(urljoin(f"{source.origin}{source.path}", location), settings)
    except (UserError, ValueError) as error:
        raise UserError(f"a redirect was refused: {shown(str(error).encode())}") from None
    if (source.origin.scheme, target.origin.scheme) == ("https", "http"):
        raise UserError("a redirect from https to http was refused")
    return target


def check_addresses(target: Target, settings: EndpointSettings, addresses: list[str]) -> None:
    """The rule of an exposed service."""
    if not all(_public(one) or _listed(target, one, settings) for one in addresses):
        raise UserError(
            f"{target.origin} is a private, loopback or link-local address, which an exposed service refuses "
            "unless polling.allow lists it"
        )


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
        listed = parse_target(entry, HTTP + MQTT)
        inside = (target.path + "/").startswith(listed.path.rstrip("/") + "/")
        return listed.origin == target.origin and inside and ".." not in unquote(target.path)
    with suppress(ValueError):
        return ipaddress.ip_address(address) in ipaddress.ip_network(entry, strict=False)
    host, pattern = target.origin.host, entry.lower().replace("[", "").replace("]", "")
    return fnmatchcase(host, pattern) or fnmatchcase(f"{host}:{target.origin.port}", pattern)
