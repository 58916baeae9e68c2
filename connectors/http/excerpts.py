"""The part of an error page that says what went wrong."""

import html
import re
from collections.abc import Callable

_READ_BYTES = 16_384
_SHOWN_CHARACTERS = 240
_ECHO = b"SPARQL-QUERY: queryStr="
"""Blazegraph writes this, the whole query, and then a Java stack trace. It does so in the middle of an answer too."""
_EXCEPTION = re.compile(rb"^(?:Caused by: )?(?:[\w$]++\.)++[\w$]*(?:Exception|Error)\b.*", re.MULTILINE)
_PACKAGE = re.compile(rb"^Caused by: |\b(?:[a-z][\w$]*+\.)++(?=[A-Z][\w$]*(?:Exception|Error)\b)")


def java_cause(body: bytes) -> bytes | None:
    """The innermost exception of the stack trace that follows an echo of the query."""
    echo = body.rfind(_ECHO)
    found = _EXCEPTION.findall(body, echo) if echo >= 0 else []
    return _PACKAGE.sub(b"", found[-1][:_READ_BYTES]) if found else None


def excerpt(body: bytes, scrub: Callable[[str], str]) -> str:
    """One line of plain text. `scrub` takes the secrets out."""
    text = (java_cause(body) or body[:_READ_BYTES]).decode(errors="replace")
    if text.lstrip().startswith("<"):
        text = html.unescape(re.sub(r"(?is)<(style|script)\b.*?</\1>|<[^<>]*>", " ", text))
    return "".join(filter(str.isprintable, " ".join(scrub(text).split())[:_SHOWN_CHARACTERS]))
