"""REGEX and REPLACE: XPath's patterns and flags, translated for the `regex` package and bounded in cost."""

import re
from collections.abc import Callable
from functools import lru_cache
from time import perf_counter
from typing import Any, TypeVar

import regex

from sparqlwatch.operators.expressions import limits
from sparqlwatch.operators.expressions.limits import ExpressionLimitError, check_length

T = TypeVar("T")

_NAME_START = r":A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u2070-\u218f\u3001-\ud7ff"
_NAME = _NAME_START + r"\-.0-9\xb7\u0300-\u036f"
_CLASSES = {"s": r" \t\n\r", "i": _NAME_START, "c": _NAME}
_ESCAPES = {
    **{"\\" + letter: f"[{members}]" for letter, members in _CLASSES.items()},
    **{"\\" + letter.upper(): f"[^{members}]" for letter, members in _CLASSES.items()},
}
_TOKEN = re.compile(r"\\[pP]\{[\w=-]*\}|\\.|\{[0-9]+(?:,[0-9]*)?\}|\(\?(?:[:=!]|<[=!]|[ims]+[:)])|-\[|\[\^|.", re.S)
_REPLACEMENT = re.compile(r"\\([\\$])|\$([0-9]{1,9})|([^\\$]+)|.", re.S)


def _translate(pattern: str, flags: str) -> str | None:
    """None if the pattern is malformed, or uses syntax of the `regex` package that XPath does not have."""
    parts: list[str] = []
    sizes = [0]
    last = classes = 0
    for token in _TOKEN.findall(pattern):
        if token in _ESCAPES:
            token = _ESCAPES[token]
        elif token.startswith((r"\p{Is", r"\P{Is")):
            token = token.replace("{Is", "{Block=")
        elif classes:
            classes += (token == "-[") - (token == "]")
            if token not in ("-[", "]", "-") and token[0] != "\\":
                token = regex.escape(token, special_only=False)
            token = "--[" if token == "-[" else token
        elif token in ("[", "[^", "-["):
            classes = 1
        elif "x" in flags and token in " \t\n\r":
            continue
        elif token == "." and "s" not in flags and "(?s" not in pattern:
            token = r"[^\n\r]"
        elif token == "$" and "m" not in flags and "(?m" not in pattern:
            token = r"\Z"
        elif token == "{" or (token in "?*" and parts[-1:] == ["("]):
            return None
        elif token[0] == "(" and token[-1] != ")":
            sizes.append(0)
        elif token == ")" and len(sizes) > 1:
            last = sizes.pop()
            sizes[-1] += last
            parts.append(token)
            continue
        elif token[0] == "{" or token == "+":
            copies = 2 if token == "+" else int(token[1:-1].partition(",")[0][:12]) + 1
            sizes[-1] += last * (copies - 1)
            last *= copies
        if token[0] not in "{+*?":
            last = 1
            sizes[-1] += 1
        if sum(sizes) > limits.REGEX_SIZE or len(sizes) + classes > limits.REGEX_DEPTH:
            raise ExpressionLimitError(f"the regular expression {pattern[:40]!r} is too large or too deeply nested")
        parts.append(token)
    return "".join(parts)


class _Pattern:
    """A compiled pattern, and by how much it has lately run over its allowance of time."""

    __slots__ = ("compiled", "overrun", "text")

    def __init__(self, text: str, compiled: Any) -> None:
        self.text, self.compiled, self.overrun = text, compiled, 0.0

    def timed(self, run: Callable[..., T], *arguments: object) -> T:
        """The clocks also run while other threads do, so one slow call is not yet the pattern's fault."""
        while self.overrun < limits.REGEX_OVERRUN_SECONDS:
            start = perf_counter()
            try:
                return run(*arguments, concurrent=False, timeout=limits.REGEX_SECONDS)
            except TimeoutError:
                continue
            finally:
                spent = min(perf_counter() - start, limits.REGEX_SECONDS)
                self.overrun = max(0.0, self.overrun + spent - limits.REGEX_ALLOWANCE_SECONDS)
        self.overrun = 0.0
        raise ExpressionLimitError(f"the regular expression {self.text[:40]!r} takes too long on this data")


@lru_cache(1024)
def _compile(pattern: str, flags: str) -> _Pattern | None:
    if flags.strip("smixq"):
        return None
    if len(pattern) > limits.REGEX_SIZE:
        raise ExpressionLimitError(f"the regular expression {pattern[:40]!r} is too large")
    translated = regex.escape(pattern) if "q" in flags else _translate(pattern, flags)
    if translated is None:
        return None
    options = "".join(flag for flag in "smi" if flag in flags)
    try:
        return _Pattern(pattern, regex.compile(f"(?{options}-f){translated}", regex.VERSION1, cache_pattern=False))
    except (regex.error, OverflowError, ValueError):
        return None


def matches(text: str, pattern: str, flags: str) -> bool | None:
    found = _compile(pattern, flags)
    return None if found is None else found.timed(found.compiled.search, text) is not None


def _template(replacement: str, groups: int) -> list[str | int] | None:
    """Texts and group numbers. `$12` is group 1 and then a 2, unless there are twelve groups."""
    parts: list[str | int] = []
    for escaped, digits, text in _REPLACEMENT.findall(replacement):
        if digits:
            end = len(digits)
            while end > 1 and int(digits[:end]) > groups:
                end -= 1
            parts += [int(digits[:end]) if int(digits[:end]) <= groups else "", digits[end:]]
        elif escaped or text:
            parts.append(escaped or text)
        else:
            return None
    return parts


def replace(text: str, pattern: str, replacement: str, flags: str) -> str | None:
    """As in XPath, a pattern that matches the empty string is an error."""
    found = _compile(pattern, flags)
    if found is None or matches("", pattern, flags):
        return None
    compiled = found.compiled
    template = [replacement] if "q" in flags else _template(replacement, compiled.groups)
    if template is None:
        return None

    def run(**options: object) -> str:
        length = len(text)

        def expand(match: Any) -> str:
            nonlocal length
            length -= len(match[0])
            pieces = []
            for part in template:
                pieces.append(part if isinstance(part, str) else match[part] or "")
                length += len(pieces[-1])
                check_length(length, "REPLACE")
            return "".join(pieces)

        return str(compiled.sub(expand, text, **options))

    return found.timed(run)
