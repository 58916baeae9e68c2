"""A change in words for people. With a key, a removed and an added row that agree on it are one update."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from sparqlwatch.model.events import Binding, Entry
from sparqlwatch.model.terms import JsonTerm, from_json

_LONGEST_VALUE = 200


class Paired(NamedTuple):
    """Each update is the old row and the new one. The others are left over."""

    updates: list[tuple[Entry, Entry]]
    removed: list[Entry]
    added: list[Entry]


def identity(row: Binding, variables: Sequence[str]) -> tuple[str | None, ...]:
    return tuple(from_json(row[name]) if name in row else None for name in variables)


def pair(removed: Sequence[Entry], added: Sequence[Entry], key: Sequence[str]) -> Paired:
    """Rows pair only if each is alone with its key on its side, and they differ in some value."""
    sides: defaultdict[tuple[str | None, ...], tuple[list[Entry], list[Entry]]] = defaultdict(lambda: ([], []))
    for side, entries in enumerate((removed, added) if key else ()):
        for entry in entries:
            sides[identity(entry.row, key)][side].append(entry)
    alone = ((old[0], new[0]) for old, new in sides.values() if len(old) == len(new) == 1)
    updates = [(old, new) for old, new in alone if old.count == new.count and old.row != new.row]
    taken = {id(entry) for update in updates for entry in update}
    return Paired(updates, *([entry for entry in side if id(entry) not in taken] for side in (removed, added)))


def brief(term: JsonTerm | None) -> str:
    """A literal's text, or the last part of an IRI."""
    if term is None:
        return "(none)"
    text: str = term["value"] if term["type"] in ("literal", "uri") else from_json(term)
    if term["type"] == "uri":
        text = unquote(re.split(r"[/#:]", text.rstrip("/#"))[-1]) or text
    text = " ".join(text.split()) or '""'
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"


def update_text(old: Binding, new: Binding, variables: Sequence[str], key: Sequence[str]) -> str:
    """As in `Acme: price 41 → 42`. Values that would look alike are written in full."""
    changes = []
    for name in (name for name in variables if old.get(name) != new.get(name)):
        spell: Callable[[JsonTerm | None], str] = brief
        if brief(old.get(name)) == brief(new.get(name)):
            spell = lambda term: from_json(term)[-_LONGEST_VALUE:] if term else brief(term)  # noqa: E731
        changes.append(f"{name} {spell(old.get(name))} → {spell(new.get(name))}")
    return f"{_name(new, key)}: {', '.join(changes)}"


def lines(
    removed: Sequence[Entry], added: Sequence[Entry], variables: Sequence[str], key: Sequence[str]
) -> Iterator[str]:
    paired = pair(removed, added, key)
    yield from (update_text(old.row, new.row, variables, key) for old, new in paired.updates)
    for sign, entries in (("+", paired.added), ("−", paired.removed)):
        for entry in entries:
            values = ", ".join(
                f"{name} {brief(entry.row[name])}" for name in variables if name in entry.row and name not in key
            )
            text = ": ".join(filter(None, (_name(entry.row, key), values))) or "true"
            yield f"{sign} {text}" + (f" ({entry.count:,} times)" if entry.count > 1 else "")


def _name(row: Binding, key: Sequence[str]) -> str:
    return ", ".join(brief(row.get(name)) for name in key)
