"""Basic, digest and bearer authentication. The secret is read for each request, so it can be replaced at any time."""

import os
import re
from pathlib import Path

from urllib3 import HTTPHeaderDict, make_headers

from sparqlwatch.connectors.http.urls import Origin
from sparqlwatch.connectors.sparql.digest import Challenge
from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.endpoint_settings import Override
from sparqlwatch.model.errors import UserError


class Credentials:
    """They go to the endpoint's own origin, or to https on its host, and nowhere else."""

    def __init__(self, settings: Override, home: Origin) -> None:
        self._settings = settings
        self._origins = {home, Origin("https", home.host, 443)} if home.port == 80 else {home}
        self._challenge: Challenge | None = None

    def header(self, origin: Origin, method: str, resource: str) -> str | None:
        scheme, user = self._settings.auth, self._settings.user or ""
        if scheme is None or origin not in self._origins:
            return None
        if scheme == "basic":
            return _basic(user, self._secret())
        if scheme == "digest":
            return self._challenge.answer(user, self._secret(), method, resource) if self._challenge else None
        if not re.fullmatch(r"[!-~]+", token := self._secret()):
            raise UserError("the bearer token has spaces or characters that a header cannot hold")
        return f"Bearer {token}"

    def accept(self, origin: Origin, refusal: HTTPHeaderDict) -> bool:
        """Whether a request that was refused with these headers is worth sending again."""
        if self._settings.auth != "digest" or origin not in self._origins:
            return False
        challenge = Challenge.among(refusal.getlist("WWW-Authenticate"))
        self._challenge = challenge or self._challenge
        return challenge is not None

    def scrub(self, text: str) -> str:
        """Error pages may repeat the request's headers."""
        if self._settings.auth is None:
            return text
        secret = self._secret()
        encoded = _basic(self._settings.user or "", secret).split()[1]
        return re.sub(r'(?<=response=)"?\w+', "***", text.replace(encoded, "***").replace(secret, "***"))

    def _secret(self) -> str:
        variable, file = self._settings.secret_env, self._settings.secret_file
        secret = os.environ.get(variable, "") if variable else read_text(Path(file or "").expanduser())
        if not (secret := secret.strip("\r\n")):
            raise UserError(f"the password or token is missing: {variable or file} is empty or not set")
        return secret


def _basic(user: str, password: str) -> str:
    return make_headers(basic_auth=f"{user}:{password}", basic_auth_encoding="utf-8")["authorization"]
