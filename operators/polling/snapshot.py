"""The last good answer of one clause at one endpoint, and when each of its rows was first seen."""

from collections.abc import Iterable

from sparqlwatch.model.rows import Row, Rows, ZSet, difference
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.state import Store


class Snapshot:
    """Rows leave it with their provenance token as one more, last column."""

    __slots__ = ("_journal", "_tokens", "rows")

    def __init__(self, store: Store, table: str) -> None:
        self._journal = Journal(store, table)
        stored = self._journal.load()
        self.rows: ZSet = {row[:-1]: weight for row, weight in stored.items()}
        self._tokens: dict[Row, str | None] = {row[:-1]: row[-1] for row in stored}

    def replace(self, rows: ZSet, token: str | None) -> Rows:
        """Hold these rows instead, and give the change. Rows that are new get `token`."""
        change: Rows = []
        for row, weight in difference(rows, self.rows).items():
            change.append(((*row, self._tokens.setdefault(row, token)), weight))
            if row in rows:
                self.rows[row] = rows[row]
            else:
                del self.rows[row], self._tokens[row]
        self._journal.append(change, len(rows), self.contents)
        return change

    def contents(self) -> Iterable[tuple[Row, int]]:
        return (((*row, self._tokens[row]), weight) for row, weight in self.rows.items())

    def clear(self) -> None:
        self._journal.clear()
