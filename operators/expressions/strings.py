"""The functions on strings. A result keeps the language tag of the first argument."""

import hashlib
import math
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from sparqlwatch.operators.expressions import numeric, regexes
from sparqlwatch.operators.expressions.limits import check_length
from sparqlwatch.operators.expressions.values import Tagged, Value


def _text(value: Value) -> str | None:
    return value if isinstance(value, str) else value.text if isinstance(value, Tagged) else None


def _like(model: Value, text: str | None) -> Value | None:
    return Tagged(text, model.language) if isinstance(model, Tagged) and text is not None else text


def _on_text(function: Callable[[str], Value]) -> Callable[[Value], Value | None]:
    return lambda value: None if (text := _text(value)) is None else function(text)


def _on_compatible(function: Callable[[Value, str, str], Value | None]) -> Callable[[Value, Value], Value | None]:
    """The second argument must have no language tag, or that of the first."""

    def apply(whole: Value, part: Value) -> Value | None:
        if isinstance(part, Tagged) and isinstance(whole, Tagged) and part.language == whole.language:
            part = part.text
        text = _text(whole)
        return function(whole, text, part) if text is not None and isinstance(part, str) else None

    return apply


def _recase(name: str, change: Callable[[str], str]) -> Callable[[Value], Value | None]:
    return lambda value: None if (text := _text(value)) is None else _like(value, _bounded(name, change(text)))


def _bounded(function: str, text: str) -> str:
    check_length(len(text), function)
    return text


def _position(number: Any) -> float:
    return numeric.to_double(number if type(number) is int else numeric.to_whole(number, numeric.round_half_up))


def _substring(value: Value, start: Value, length: Value | None = None) -> Value | None:
    text = _text(value)
    if text is None or type(start) not in numeric.RANKS or (length is not None and type(length) not in numeric.RANKS):
        return None
    first = _position(start)
    end = math.inf if length is None else first + _position(length)
    if not first < end or end < 1 or first > len(text):
        return _like(value, "")
    return _like(value, text[int(max(first, 1)) - 1 : int(min(end, len(text) + 1)) - 1])


def _before(value: Value, text: str, part: str) -> Value | None:
    at = text.find(part)
    return "" if at < 0 else _like(value, text[:at])


def _after(value: Value, text: str, part: str) -> Value | None:
    at = text.find(part)
    return "" if at < 0 else _like(value, text[at + len(part) :])


def _concat(*values: Value) -> Value | None:
    texts = [text for value in values if (text := _text(value)) is not None]
    if len(texts) < len(values):
        return None
    check_length(sum(map(len, texts)), "CONCAT")
    languages = {value.language if isinstance(value, Tagged) else None for value in values}
    return _like(values[0], "".join(texts)) if len(languages) == 1 else "".join(texts)


def _language_matches(tag: Value, wanted: Value) -> bool | None:
    if not isinstance(tag, str) or not isinstance(wanted, str):
        return None
    return bool(tag) if wanted == "*" else f"{tag.lower()}-".startswith(f"{wanted.lower()}-")


def _regex(value: Value, pattern: Value, flags: Value = "") -> bool | None:
    text = _text(value)
    if text is None or not isinstance(pattern, str) or not isinstance(flags, str):
        return None
    return regexes.matches(text, pattern, flags)


def _replace(value: Value, pattern: Value, replacement: Value, flags: Value = "") -> Value | None:
    text = _text(value)
    if text is None or not isinstance(pattern, str) or not isinstance(replacement, str) or not isinstance(flags, str):
        return None
    return _like(value, regexes.replace(text, pattern, replacement, flags))


def _digest(algorithm: str) -> Callable[[Value], Value | None]:
    def apply(value: Value) -> str | None:
        if not isinstance(value, str):
            return None
        return hashlib.new(algorithm, value.encode(), usedforsecurity=False).hexdigest()

    return apply


STRING_FUNCTIONS: dict[str, Callable[..., Value | None]] = {
    "STRLEN": _on_text(len),
    "SUBSTR": _substring,
    "UCASE": _recase("UCASE", str.upper),
    "LCASE": _recase("LCASE", str.lower),
    "STRSTARTS": _on_compatible(lambda _, text, part: text.startswith(part)),
    "STRENDS": _on_compatible(lambda _, text, part: text.endswith(part)),
    "CONTAINS": _on_compatible(lambda _, text, part: part in text),
    "STRBEFORE": _on_compatible(_before),
    "STRAFTER": _on_compatible(_after),
    "ENCODE_FOR_URI": _on_text(lambda text: _bounded("ENCODE_FOR_URI", quote(text, safe=""))),
    "CONCAT": _concat,
    "LANGMATCHES": _language_matches,
    "REGEX": _regex,
    "REPLACE": _replace,
    **{name: _digest(name.lower()) for name in ("MD5", "SHA1", "SHA256", "SHA384", "SHA512")},
}
