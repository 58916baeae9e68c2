"""Digest authentication, by RFC 7616.

urllib3 has none, and the libraries that do lack SHA-512-256, which the RFC names beside MD5 and SHA-256.
"""

import hashlib
import itertools
import re
import secrets
from collections.abc import Iterable
from typing import Self
from urllib.request import parse_http_list, parse_keqv_list

_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}


class Challenge:
    """It serves for many requests, until the server sends another."""

    def __init__(self, fields: dict[str, str]) -> None:
        self._fields, self._algorithm = fields, fields.get("algorithm", "MD5")
        self._hash = _HASHES.get(self._algorithm.upper().removesuffix("-SESS"), "")
        self._uses = itertools.count(1)

    @classmethod
    def among(cls, headers: Iterable[str]) -> Self | None:
        """The first that can be answered, of the values of WWW-Authenticate."""
        for header in headers:
            if found := re.search(r"\bdigest +(.*)", header, re.IGNORECASE):
                pairs = [pair for pair in parse_http_list(found[1]) if pair.partition("=")[2]]
                challenge = cls({name.lower(): value for name, value in parse_keqv_list(pairs).items()})
                if "nonce" in challenge._fields and challenge._hash:
                    return challenge
        return None

    def answer(self, user: str, password: str, method: str, resource: str) -> str:
        ours, count = secrets.token_hex(8), f"{next(self._uses):08x}"
        nonce, realm = self._fields["nonce"], self._fields.get("realm", "")
        key = self._digest(user, realm, password)
        if self._algorithm.lower().endswith("-sess"):
            key = self._digest(key, nonce, ours)
        protection = (count, ours, "auth") if "qop" in self._fields else ()
        quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": resource}
        quoted["response"] = self._digest(key, nonce, *protection, self._digest(method, resource))
        if "opaque" in self._fields:
            quoted["opaque"] = self._fields["opaque"]
        fields = ['{}="{}"'.format(name, re.sub(r'["\\]', r"\\\g<0>", value)) for name, value in quoted.items()]
        fields.append(f"algorithm={self._algorithm}")
        if protection:
            fields.append(f'qop=auth, nc={count}, cnonce="{ours}"')
        return "Digest " + ", ".join(fields)

    def _digest(self, *parts: str) -> str:
        return hashlib.new(self._hash, ":".join(parts).encode()).hexdigest()
