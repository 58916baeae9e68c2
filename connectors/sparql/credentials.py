"""Basic, digest and bearer authentication. The secret is read for each request, so it can be replaced at any time."""

import base64
import hashlib
import itertools
import os
import re
import secrets
from pathlib import Path
from urllib.request import parse_http_list, parse_keqv_list

from sparqlwatch.connectors.sparql.safety import Origin
from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.endpoint_settings import Override
from sparqlwatch.model.errors import UserError

_DIGESTS = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}


class Credentials:
    """They go to the endpoint's own origin, or to https on its host, and nowhere else."""

    def __init__(self, settings: Override, home: Origin) -> None:
        self._settings = settings
        self._origins = {home, Origin("https", home.host, 443)} if home.port == 80 else {home}
        self._challenge: dict[str, str] = {}
        self._uses = itertools.count(1)

    def header(self, origin: Origin, method: str, resource: str) -> str | None:
        scheme, user = self._settings.auth, self._settings.user or ""
        if scheme is None or origin not in self._origins:
            return None
        if scheme == "basic":
            return basic(user, self._secret())
        if scheme == "digest":
            return self._digest(user, method, resource) if self._challenge else None
        if not re.fullmatch(r"[!-~]+", token := self._secret()):
            raise UserError("the bearer token has spaces or characters that a header cannot hold")
        return f"Bearer {token}"

    def accept(self, origin: Origin, challenges: list[str]) -> bool:
        """Whether a request that was refused with these challenges is worth sending again."""
        if self._settings.auth != "digest" or origin not in self._origins:
            return False
        for challenge in challenges:
            if found := re.search(r"\bdigest +(.*)", challenge, re.IGNORECASE):
                pairs = [pair for pair in parse_http_list(found[1]) if pair.partition("=")[2]]
                fields = {name.lower(): value for name, value in parse_keqv_list(pairs).items()}
                if "nonce" in fields and _algorithm(fields):
                    self._challenge, self._uses = fields, itertools.count(1)
                    return True
        return False

    def scrub(self, text: str) -> str:
        """Error pages may repeat the request's headers."""
        if self._settings.auth is None:
            return text
        secret = self._secret()
        encoded = basic(self._settings.user or "", secret).split()[1]
        return re.sub(r'(?<=response=)"?\w+', "***", text.replace(encoded, "***").replace(secret, "***"))

    def _secret(self) -> str:
        variable, file = self._settings.secret_env, self._settings.secret_file
        secret = os.environ.get(variable, "") if variable else read_text(Path(file or "").expanduser())
        if not (secret := secret.strip("\r\n")):
            raise UserError(f"the password or token is missing: {variable or file} is empty or not set")
        return secret

    def _digest(self, user: str, method: str, resource: str) -> str:
        """RFC 7616."""
        challenge, ours, count = self._challenge, secrets.token_hex(8), f"{next(self._uses):08x}"
        nonce, realm, algorithm = challenge["nonce"], challenge.get("realm", ""), challenge.get("algorithm", "MD5")

        def digest(*parts: str) -> str:
            return hashlib.new(_algorithm(challenge), ":".join(parts).encode()).hexdigest()

        key = digest(user, realm, self._secret())
        if algorithm.lower().endswith("-sess"):
            key = digest(key, nonce, ours)
        protection = (count, ours, "auth") if "qop" in challenge else ()
        quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": resource}
        quoted["response"] = digest(key, nonce, *protection, digest(method, resource))
        if "opaque" in challenge:
            quoted["opaque"] = challenge["opaque"]
        fields = ['{}="{}"'.format(name, re.sub(r'["\\]', r"\\\g<0>", value)) for name, value in quoted.items()]
        fields.append(f"algorithm={algorithm}")
        if protection:
            fields.append(f'qop=auth, nc={count}, cnonce="{ours}"')
        return "Digest " + ", ".join(fields)


def basic(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def _algorithm(challenge: dict[str, str]) -> str:
    return _DIGESTS.get(challenge.get("algorithm", "MD5").upper().removesuffix("-SESS"), "")
