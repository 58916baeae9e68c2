"""The parts of an http or mqtt URL."""

import re
import socket
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote, urlsplit

HTTP, MQTT = ("http", "https"), ("mqtt", "mqtts")
_PORTS = {"http": 80, "https": 443, "mqtt": 1883, "mqtts": 8883}
_HOST = re.compile(r"[a-z0-9_.:-]+")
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

    @property
    def resource(self) -> str:
        return f"{self.path}?{self.query}" if self.query else self.path


def resolve(host: str) -> list[str]:
    return list(dict.fromkeys(str(info[4][0]) for info in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)))


def split_url(url: str, schemes: tuple[str, ...] = HTTP) -> Target | None:
    """None for any other URL, and for one with a user or password."""
    with suppress(ValueError):
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna").decode()
        if parts.scheme in schemes and _HOST.fullmatch(host) and url.isprintable() and "@" not in parts.netloc:
            origin = Origin(parts.scheme, host, parts.port or _PORTS[parts.scheme])
            return Target(origin, quote(parts.path or "/", _URL_SYNTAX), quote(parts.query, _URL_SYNTAX))
    return None
