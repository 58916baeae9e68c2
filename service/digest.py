"""Events of one query, summed up in a few lines for people. What is undone within them is left out."""

from collections.abc import Sequence
from itertools import islice

from msgspec.structs import replace

from sparqlwatch.model import updates
from sparqlwatch.model.events import Entry, Event

_MOST_ROWS = 20_000
"""Past so many different ones, rows are only counted."""


class Digest:
    def __init__(self, query: str) -> None:
        self.query = query
        self._vars: Sequence[str] = ()
        self._key: Sequence[str] = ()
        self._rows: dict[tuple[str | None, ...], Entry] = {}
        """Each count is negative for a row that has gone."""
        self._uncounted = self._matches = 0
        self._is_whole = self._is_closed = False
        self._statuses: dict[str | None, Event] = {}

    def add(self, parts: Sequence[Event]) -> None:
        event = parts[-1]
        if event.kind == "snapshot" or list(self._vars) != event.vars:
            self._rows, self._uncounted, self._is_whole = {}, 0, event.kind == "snapshot"
        self._vars, self._key, self._is_closed = event.vars, event.key or (), event.kind == "closed"
        self._matches += event.kind == "match"
        if event.kind == "status":
            self._statuses[event.source] = event
        for part in parts:
            for sign, entry in (*((-1, each) for each in part.removed), *((1, each) for each in part.added)):
                name = updates.identity(entry.row, event.vars)
                if name not in self._rows and len(self._rows) >= _MOST_ROWS:
                    self._uncounted += sign * entry.count if self._is_whole else entry.count
                elif count := sign * entry.count + (self._rows[name].count if name in self._rows else 0):
                    self._rows[name] = Entry(entry.row, count)
                else:
                    del self._rows[name]

    def headline(self) -> str:
        """Empty if there is nothing to say."""
        paired, said = updates.pair(*self._sides(), self._key), list[str]()
        added, removed = (sum(entry.count for entry in side) for side in (paired.added, paired.removed))
        if self._matches:
            said.append(f"{self._matches:,} match{'es' * (self._matches != 1)}")
        elif not self._vars and (self._is_whole or self._rows):
            said.append("true" if added else "false")
        elif self._is_whole:
            total = sum(entry.count for entry in self._rows.values()) + self._uncounted
            said.append(f"{total:,} row{'s' * (total != 1)}")
        else:
            counts = (
                (len(paired.updates), "updated"),
                (added, "added"),
                (removed, "removed"),
                (self._uncounted, "more"),
            )
            said += [f"{count:,} {what}" for count, what in counts if count]
        states = {event.state for event in self._statuses.values()}
        words = {"error": "stopped", "stale": "out of date", "live": "up to date"}
        said += [word for state, word in words.items() if state in states][:1]
        return ", ".join(said + ["closed"] * self._is_closed)

    def lines(self, most: int) -> list[str]:
        statuses = [": ".join(filter(None, (event.source, event.message))) for event in self._statuses.values()]
        rows = updates.lines(*self._sides(), self._vars, self._key) if self._vars else iter(())
        shown, rest = list(islice(rows, most)), sum(1 for _ in rows) + max(self._uncounted, 0)
        shown = [line.removeprefix("+ ") for line in shown] if self._is_whole or self._matches else shown
        return [*statuses[:most], *shown, *([f"… and {rest:,} more"] if rest else [])]

    def _sides(self) -> tuple[list[Entry], list[Entry]]:
        removed = [replace(entry, count=-entry.count) for entry in self._rows.values() if entry.count < 0]
        return [] if self._is_whole else removed, [entry for entry in self._rows.values() if entry.count > 0]
