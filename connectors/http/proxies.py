"""Which proxy a request goes through."""

import urllib.request
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from sparqlwatch.connectors.http.errors import HttpError
from sparqlwatch.connectors.http.urls import Origin
from sparqlwatch.model.endpoint_settings import is_loopback


class Proxy(NamedTuple):
    """`login` is `user:password`."""

    origin: Origin
    login: str | None


def proxy_for(origin: Origin, configured: str | None) -> Proxy | None:
    """The configured proxy ("" for none), or else the environment's, which is never used for loopback."""
    url = configured
    if url is None and not is_loopback(str(origin)) and not urllib.request.proxy_bypass(origin.authority):
        url = urllib.request.getproxies().get(origin.scheme)
    if not url:
        return None
    with suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme == "http" and parts.hostname:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}" if parts.username else None
            return Proxy(Origin("http", parts.hostname, parts.port or 80), login)
    raise HttpError("the proxy must be given as http://HOST:PORT")
