"""Options in the comment lines at the top of a query, as grlc has them: `#+ endpoint: URL`.

The lines are a small part of YAML. An option that may be repeated has several lines, `[a, b]`, or `- a` lines below it.
Names that are no options are passed over, as grlc has more.
"""

import difflib
import re
from typing import Any, NamedTuple

import msgspec

from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.options import Options

FILES = ("data", "catalog")
_LISTS = (*FILES, "stream", "key", "to")
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_TYPES = {field.name: field.type for field in msgspec.structs.fields(Options)}
_LINE = re.compile(r"\s*#\+( ?)(\s*)(?:-\s+(.*?)|([\w-]+)\s*:\s*(.*?))\s*")


class OptionLines(NamedTuple):
    """Each value is as the command line would give it."""

    values: dict[str, Any]
    warnings: list[str]


def option_lines(text: str) -> OptionLines:
    """Raises `QueryError` for a value that its option cannot have."""
    found, name = OptionLines({}, []), ""
    for number, line in enumerate(re.split(r"\r\n?|\n", text.removeprefix("\ufeff")) if "#+" in text else (), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            break
        if not (parts := _LINE.fullmatch(line)):
            continue
        _, indent, item, written, value = parts.groups()
        if item is not None:
            if name in _LISTS:
                found.values[name].append(_unquoted(item))
        elif not (indent and name and name not in _TYPES):
            name = written.lower().replace("-", "_")
            try:
                _take(found, name, value, number)
            except (msgspec.ValidationError, KeyError):
                raise QueryError(
                    f"{value[:40]!r} is no value for the option {written}", number, parts.start(5) + 1
                ) from None
    return found


def without_rivals(values: dict[str, Any], given: set[str]) -> dict[str, Any]:
    """Those that the caller has not given. Files of the caller's also take the place of an endpoint."""
    lost = given | ({"endpoint"} if given & {*FILES} else set())
    return {name: value for name, value in values.items() if name not in lost}


def _take(found: OptionLines, name: str, text: str, line: int) -> None:
    if name in _LISTS:
        items = text[1:-1].split(",") if text[:1] + text[-1:] == "[]" else [text]
        found.values.setdefault(name, []).extend(filter(None, map(_unquoted, items)))
    elif name in _TYPES:
        kind, value = _TYPES[name], _unquoted(text)
        found.values[name] = _SWITCHES[value.lower()] if kind is bool else msgspec.convert(value, kind, strict=False)
    elif near := difflib.get_close_matches(name[:40], _TYPES, n=1, cutoff=0.8):
        found.warnings.append(f"line {line}: {name} is no option, and is passed over: did you mean {near[0]}?")


def _unquoted(text: str) -> str:
    text = text.strip()
    if quoted := re.fullmatch(r"""(["'])(.*?)\1(?:\s+#.*)?""", text):
        return quoted[2]
    return re.split(r"\s#", text)[0].strip()
