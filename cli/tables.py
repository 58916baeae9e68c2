"""Rows and events as text for people."""

import re
from collections.abc import Sequence

from rich.cells import cell_len

from sparqlwatch.cli.console import harmless
from sparqlwatch.model import provenance, updates
from sparqlwatch.model.events import TRIPLE_VARIABLES, Binding, Entry, Event
from sparqlwatch.model.terms import XSD, JsonTerm, from_json

_WIDEST = 60
"""A longer cell is shown whole, but does not widen its column."""
_BARE = {XSD + name for name in ("integer", "decimal", "double", "float", "int", "long", "boolean")}
_PLAIN = re.compile(r"[\w.+-]+")
_STYLES = {"+": "32", "-": "31", "~": "33", "title": "1", "head": "2"}


def cell(term: JsonTerm | None) -> str:
    """As in Turtle, with numbers and booleans bare."""
    if term is None:
        return ""
    datatype = term.get("datatype", "")
    if datatype in _BARE and _PLAIN.fullmatch(term["value"]):
        return str(term["value"])
    text = from_json(term)
    if datatype.startswith(XSD):
        return text.replace(f'"^^<{datatype}>', f'"^^xsd:{datatype.removeprefix(XSD)}')
    return text


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[(safe := harmless(text), cell_len(safe)) for text in row] for row in rows]
    widths = [max((size for _, size in column if size <= _WIDEST), default=0) for column in zip(*cells, strict=True)]
    return [
        "  ".join(text + " " * (width - size) for (text, size), width in zip(row, widths, strict=True)).rstrip()
        for row in cells
    ]


def table(head: Sequence[str], rows: Sequence[Sequence[str]], colour: bool) -> str:
    first, *rest = aligned([head, *rows])
    return "".join(f"{line}\n" for line in [_paint(first, "title", colour), *rest])


def result_table(variables: Sequence[str], entries: Sequence[Entry], colour: bool) -> str:
    """Each copy of each row, in order. With no variables, whether there is a row."""
    if not variables:
        return "true\n" if entries else "false\n"
    placed = [(position, entry) for entry in entries for position in entry.positions or [0] * entry.count]
    traced = any(entry.provenance is not None for entry in entries)
    rows = [
        [*_cells(entry.row, variables), *([_provenance(entry)] if traced else [])]
        for _, entry in sorted(placed, key=lambda pair: pair[0])
    ]
    return table([*variables, *(["provenance"] if traced else [])], rows, colour)


def event_table(parts: Sequence[Event], colour: bool) -> str:
    """A title, then a line for each row that is updated (~), leaves (-) or enters (+), with its provenance below it."""
    event = parts[-1]
    entries = [("-", entry) for part in parts for entry in part.removed]
    entries += [("+", entry) for part in parts for entry in part.added]
    lines = [_paint(harmless(_title(event, entries)), "title", colour)]
    removed, added = ([entry for mark, entry in entries if mark == sign] for sign in "-+")
    paired = updates.pair(removed, added, event.key or ())
    for old, new in paired.updates:
        lines.append(
            _paint(harmless(f"~  {updates.update_text(old.row, new.row, event.vars, event.key or ())}"), "~", colour)
        )
        if new.provenance is not None:
            lines.append(_paint(harmless(f"     from {_provenance(new)}"), "head", colour))
    entries = [*(("-", entry) for entry in paired.removed), *(("+", entry) for entry in paired.added)]
    if entries and event.vars:
        ordered = any(entry.positions for _, entry in entries)
        entries.sort(key=lambda pair: (pair[0] == "+", pair[1].positions or []))
        rows = [[_mark(sign, entry, ordered), *_cells(entry.row, event.vars)] for sign, entry in entries]
        head, *body = aligned([["", *event.vars], *rows])
        lines.append(_paint(head, "head", colour))
        for (sign, entry), line in zip(entries, body, strict=True):
            lines.append(_paint(line, sign, colour))
            if entry.provenance is not None:
                lines.append(_paint(harmless(f"     from {_provenance(entry)}"), "head", colour))
    quads = [quad for part in parts for quad in part.quads or ()]
    lines += aligned([["", *_cells(quad, TRIPLE_VARIABLES)] for quad in quads])
    return "".join(f"{line}\n" for line in lines) + ("\n" if len(lines) > 1 else "")


def _title(event: Event, entries: Sequence[tuple[str, Entry]]) -> str:
    removed, added = (sum(entry.count for mark, entry in entries if mark == sign) for sign in "-+")
    if event.kind == "status":
        summary = ": ".join(filter(None, (event.state, event.source, event.message)))
    elif event.kind in ("snapshot", "change") and not event.vars:
        summary = "true" if added else "false"
    elif event.kind == "snapshot":
        summary = f"{added:,} row" + "s" * (added != 1)
    else:
        summary = f"-{removed:,} +{added:,}" if event.kind == "change" else event.event or ""
    window = f"window ending {event.window_end}" if event.window_end else ""
    return "  ".join(filter(None, (f"{event.query} #{event.seq}", event.time, event.kind, window, summary)))


def _mark(sign: str, entry: Entry, ordered: bool) -> str:
    if ordered and entry.positions and entry.count <= 5:
        return f"{sign} " + ",".join(str(position + 1) for position in entry.positions) + "."
    return sign if entry.count == 1 else f"{sign} {entry.count}×"


def _cells(row: Binding, variables: Sequence[str]) -> list[str]:
    return [cell(row.get(name)) for name in variables]


def _provenance(entry: Entry) -> str:
    return provenance.render(entry.provenance or (), entry.provenance_truncated)


def _paint(text: str, style: str, colour: bool) -> str:
    return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if colour else text
