"""Authentication, and an endpoint's own headers and parameters. Secrets are read anew for each request."""

import os
import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import parse_qsl, quote, quote_plus, unquote_plus, urlencode

from urllib3 import HTTPHeaderDict, make_headers

from sparqlwatch.connectors.http.digest import Challenge
from sparqlwatch.connectors.http.urls import Origin, Target
from sparqlwatch.connectors.references import expand
from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.endpoint_settings import Override
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.secrets import MASK, REFERENCE, mask, secrets_in


class Credentials:
    """They go to the endpoint's own origin, or to https on its host, and nowhere else."""

    def __init__(self, settings: Override, target: Target) -> None:
        self._settings, self._target, home = settings, target, target.origin
        self._origins = {home, Origin("https", home.host, 443)} if home.port == 80 else {home}
        self._challenge: Challenge | None = None

    def belong_to(self, origin: Origin) -> bool:
        return origin in self._origins

    def own_headers(self, origin: Origin) -> dict[str, str]:
        headers = self._settings.headers if self.belong_to(origin) else {}
        values = {name: expand(value, f"the header {name}") for name, value in headers.items()}
        for name, value in values.items():
            if not re.fullmatch(r"[!-~]([ -~]*[!-~])?", value):
                raise UserError(f"the header {name} is empty, or has characters that a header cannot hold")
        return values

    def with_parameters(self, origin: Origin, resource: str) -> str:
        if not self._settings.parameters or not self.belong_to(origin):
            return resource
        path, _, query = resource.partition("?")
        own = {name: expand(value, f"the parameter {name}") for name, value in self._settings.parameters.items()}
        return f"{path}?{urlencode([*(pair for pair in parse_qsl(query, True) if pair[0] not in own), *own.items()])}"

    def header(self, origin: Origin, method: str, resource: str) -> str | None:
        scheme, user = self._settings.auth, self._settings.user or ""
        if scheme is None or not self.belong_to(origin):
            return None
        if scheme == "basic":
            return _basic(user, self.secret())
        if scheme == "digest":
            return self._challenge.answer(user, self.secret(), method, resource) if self._challenge else None
        if not re.fullmatch(r"[!-~]+", token := self.secret()):
            raise UserError("the bearer token has spaces or characters that a header cannot hold")
        return f"Bearer {token}"

    def accept(self, origin: Origin, refusal: HTTPHeaderDict) -> bool:
        """Whether a request that was refused with these headers is worth sending again."""
        if self._settings.auth != "digest" or not self.belong_to(origin):
            return False
        challenge = Challenge.among(refusal.getlist("WWW-Authenticate"))
        self._challenge = challenge or self._challenge
        return challenge is not None

    def scrub(self, text: str) -> str:
        """Error pages may repeat the request's URL and headers."""
        secrets = list(map(unquote_plus, secrets_in(self._target.resource)))
        for value in (*self._settings.headers.values(), *self._settings.parameters.values()):
            with suppress(UserError):
                secrets += [expand(reference[0], "") for reference in REFERENCE.finditer(value)]
        if self._settings.auth:
            secrets += [self.secret(), _basic(self._settings.user or "", self.secret()).split()[1]]
            text = re.sub(r'(?<=response=)"?\w+', MASK, text)
        spellings = {spell(secret) for secret in secrets if secret for spell in (str, quote, quote_plus)}
        for spelling in sorted(spellings, key=len, reverse=True):
            text = text.replace(spelling, MASK)
        return mask(text)

    def secret(self) -> str:
        variable, file = self._settings.secret_env, self._settings.secret_file
        secret = os.environ.get(variable, "") if variable else read_text(Path(file or "").expanduser())
        if not (secret := secret.strip("\r\n")):
            raise UserError(f"the password or token is missing: {variable or file} is empty or not set")
        return secret


def _basic(user: str, password: str) -> str:
    return make_headers(basic_auth=f"{user}:{password}", basic_auth_encoding="utf-8")["authorization"]
