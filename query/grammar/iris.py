"""Resolving relative IRIs as RFC 3986 says, for any scheme and with no normalisation."""

import re

from sparqlwatch.model.terms import ABSOLUTE_IRI

_PARTS = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?(#.*)?", re.DOTALL)
FORBIDDEN = re.compile(r'[<>"{}|^`\\\x00-\x20\ud800-\udfff]')


def _split(reference: str) -> tuple[str, ...]:
    match = _PARTS.match(reference)
    assert match is not None
    return match.groups("")


def _without_dots(path: str) -> str:
    kept: list[str] = []
    segments = path.split("/")
    for segment in segments:
        if segment == "..":
            if kept not in ([], [""]):
                kept.pop()
        elif segment != ".":
            kept.append(segment)
    if segments[-1] in (".", ".."):
        kept.append("")
    return "/".join(kept)


def resolve(reference: str, base: str | None) -> str:
    """With no base, a relative IRI stays as it is: RSP-QL users name windows and streams so."""
    if base is None or ABSOLUTE_IRI.match(reference):
        return reference
    scheme, base_authority, base_path, base_query, _ = _split(base)
    _, authority, path, query, fragment = _split(reference)
    if not authority:
        authority = base_authority
        if not path:
            return scheme + authority + base_path + (query or base_query) + fragment
        if not path.startswith("/"):
            path = (base_path[: base_path.rfind("/") + 1] or ("/" if authority else "")) + path
    return scheme + authority + _without_dots(path) + query + fragment
