"""A circuit whose input tables and time are kept in keyed state. Its indexes are rebuilt from them after a recovery."""

from collections import defaultdict
from collections.abc import Container, Mapping
from itertools import chain

from sparqlwatch.model.rows import ZSet, consolidate, negate
from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.circuit.circuit import Circuit
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.packed import AnyRows, concatenated
from sparqlwatch.operators.runtime.state import Store

_PREFIX, _CLOCK = "rows/", "clock"


class Tables:
    """The owner rebuilds the tables that are `unstored`, and keeps that current."""

    def __init__(self, store: Store, limits: Limits, unstored: Container[str] = ()) -> None:
        self._store, self._unstored = store, unstored
        self.circuit = Circuit(limits)
        self._journals = {
            table.removeprefix(_PREFIX): Journal(self._store, table)
            for table in self._store.tables()
            if table.startswith(_PREFIX)
        }
        self._unsaved: defaultdict[str, list[AnyRows]] = defaultdict(list)
        self._saved_time: int | None = store.get(_CLOCK, "", int)
        rows = {name: journal.load().items() for name, journal in self._journals.items()}
        self.circuit.push(rows, self._saved_time)

    def replacement(self, table: str, rows: AnyRows) -> AnyRows:
        """The change after which the table holds just these rows."""
        present = self.circuit.table(table)
        return consolidate(chain(rows, negate(present.items()))).items() if present else rows

    def push(self, changes: Mapping[str, AnyRows], now: int | None = None) -> tuple[dict[str, ZSet], dict[str, str]]:
        """As `Circuit.push`. The call that pushes must end with `save`."""
        if not changes and now is None:
            return {}, {}
        for name, change in changes.items():
            self._unsaved[name].append(change)
        return self.circuit.push(changes, now)

    def drop(self, table: str) -> None:
        """Forget a table that no root reads."""
        self.circuit.drop(table)
        self._unsaved[table] = [[]]

    def keep(self, table: str) -> None:
        """It is no longer one of the `unstored`."""
        self._unsaved[table] = [list(self.circuit.table(table).items())]

    def save(self) -> None:
        """One write for each table, however many steps changed it."""
        time = self.circuit.clock.now if self.circuit.clock.filters else None
        if time is None:
            self._store.delete(_CLOCK, "")
        elif time != self._saved_time:
            self._store.put(_CLOCK, "", time)
        self._saved_time = time
        while self._unsaved:
            name, changes = self._unsaved.popitem()
            if name in self._unstored:
                if name in self._journals:
                    self._journals.pop(name).clear()
                continue
            rows = self.circuit.table(name)
            journal = self._journals.pop(name, None) or Journal(self._store, _PREFIX + name)
            journal.append(concatenated(changes), len(rows), rows.items)
            if rows:
                self._journals[name] = journal
