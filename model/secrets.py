"""Secrets in text: the keys that people put into an endpoint's URL, and the references that settings hold instead."""

import re

MASK = "***"
REFERENCE = re.compile(r"\$\{(env|file):([^}]+)\}")
"""`${env:NAME}` or `${file:PATH}`."""

_NAME = (
    r"[\w.-]{0,40}?(?:key|token|secret|passw(?:or)?d|signature|credentials?|authorization)"
    r"|(?:[\w.-]{0,40}[_.-])?(?:auth|sig|pass|pwd|jwt|code)"
)
_SECRET_NAME = re.compile(_NAME, re.IGNORECASE)
_PARAMETER = re.compile(rf"([?&;](?:{_NAME})=)([^&#\s<>\"\\]+)", re.IGNORECASE)


def is_secret_name(name: str) -> bool:
    return bool(_SECRET_NAME.fullmatch(name))


def mask(text: str) -> str:
    """The text, with the secret parameters of its URLs hidden."""
    return _PARAMETER.sub(rf"\1{MASK}", text) if "=" in text else text


def secrets_in(url: str) -> list[str]:
    return [secret for _, secret in _PARAMETER.findall(url)]
