"""A result in the standard formats, and the changes of a graph as RDF Patch.

No cell of CSV or TSV is a formula to a spreadsheet. In CSV that takes an apostrophe before text that would be.
In TSV an escape does it, and the term stays the same.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence

import msgspec

from sparqlwatch.model import terms
from sparqlwatch.model.events import TRIPLE_VARIABLES, Binding, Entry, Event

MEDIA_TYPES: dict[str, str] = {
    "json": "application/sparql-results+json",
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "nt": "application/n-triples",
}

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def solutions(entries: Iterable[Entry]) -> list[Binding]:
    """Each copy of each row of a snapshot, in the result's order."""
    placed: list[tuple[int, Binding]] = []
    for entry in entries:
        placed += [(position, entry.row) for position in entry.positions or [0] * entry.count]
    return [row for _, row in sorted(placed, key=lambda pair: pair[0])]


def serialise(format: str, variables: Sequence[str], rows: Sequence[Binding], ask: bool = False) -> bytes:
    if format == "json":
        if ask:
            return msgspec.json.encode({"head": {}, "boolean": bool(rows)})
        return msgspec.json.encode({"head": {"vars": variables}, "results": {"bindings": rows}})
    if ask:
        return (b"true" if rows else b"false") + (b"\r\n" if format == "csv" else b"\n")
    if format == "csv":
        text = io.StringIO()
        csv.writer(text).writerows([variables, *([_csv_cell(row.get(name)) for name in variables] for row in rows)])
        return text.getvalue().encode()
    if format == "tsv":
        lines = ["\t".join(f"?{name}" for name in variables)]
        lines += ["\t".join(_tsv_cell(row.get(name)) for name in variables) for row in rows]
    else:
        lines = [_triple(row) for row in rows]
    return "".join(f"{line}\n" for line in lines).encode()


class Patch:
    """One transaction for each event that changes the graph. It starts from the empty graph."""

    def __init__(self) -> None:
        self._graph: set[str] = set()

    def apply(self, parts: Sequence[Event]) -> bytes:
        removed = dict.fromkeys(_triple(entry.row) for part in parts for entry in part.removed)
        added = dict.fromkeys(_triple(entry.row) for part in parts for entry in part.added)
        if parts[0].kind == "snapshot":
            removed = dict.fromkeys(sorted(self._graph))
        deletions = [triple for triple in removed if triple not in added]
        additions = [triple for triple in added if triple not in removed]
        if parts[0].kind != "match":
            self._graph.difference_update(deletions)
            self._graph.update(additions)
        if not deletions and not additions and parts[0].kind != "snapshot":
            return b""
        lines = ["TX .", *(f"D {triple}" for triple in deletions), *(f"A {triple}" for triple in additions), "TC ."]
        return "".join(f"{line}\n" for line in lines).encode()


def _triple(row: Binding) -> str:
    return " ".join(terms.from_json(row[name]) for name in TRIPLE_VARIABLES) + " ."


def _csv_cell(term: terms.JsonTerm | None) -> str:
    if term is None:
        return ""
    text = terms.from_json(term) if term["type"] in ("bnode", "triple") else term["value"]
    return f"'{text}" if _is_formula(text) else text


def _tsv_cell(term: terms.JsonTerm | None) -> str:
    if term is None:
        return ""
    text = terms.from_json(term)
    if term["type"] == "literal" and text[1] != "\\" and _is_formula(term["value"]):
        return f'"\\u{ord(text[1]):04X}{text[2:]}'
    return text


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)
