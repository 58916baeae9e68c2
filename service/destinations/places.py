"""Where a destination is in the changes topic, and its marks: a SQLite file in the state folder.

A power cut may lose the last writes, which only repeats some messages.
"""

import sqlite3
from collections.abc import Iterable, Mapping
from pathlib import Path

from sparqlwatch.model.errors import UserError
from sparqlwatch.service.destinations.order import Mark
from sparqlwatch.service.kafka.follower import Offsets

VERSION = 1
_TABLES = f"""
CREATE TABLE IF NOT EXISTS offsets (partition INTEGER PRIMARY KEY, next INTEGER, losses INTEGER);
CREATE TABLE IF NOT EXISTS marks (query TEXT PRIMARY KEY, epoch TEXT, seq INTEGER, time INTEGER, closed INTEGER);
CREATE TABLE IF NOT EXISTS owed (query TEXT PRIMARY KEY);
PRAGMA user_version = {VERSION};
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
"""


class Place:
    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._database = sqlite3.connect(path)
        if (found := self._database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            self.close()
            raise UserError(f"{path} has format version {found}, and this release reads {VERSION}")
        self._database.executescript(_TABLES)

    def offsets(self) -> tuple[Offsets, int]:
        """With the number of `KafkaFacts.losses` that they hold for."""
        rows = self._database.execute("SELECT partition, next, losses FROM offsets").fetchall()
        return {partition: offset for partition, offset, _ in rows}, rows[0][2] if rows else 0

    def marks(self) -> dict[str, Mark]:
        return {query: Mark(*mark) for query, *mark in self._database.execute("SELECT * FROM marks")}

    def owed(self) -> set[str]:
        """The queries that are to get a snapshot."""
        return {query for (query,) in self._database.execute("SELECT query FROM owed")}

    def start_at(self, offsets: Offsets, losses: int, owed: Iterable[str]) -> None:
        with self._database as database:
            database.execute("DELETE FROM offsets")
            database.executemany("INSERT INTO offsets VALUES (?, ?, ?)", [(*each, losses) for each in offsets.items()])
            database.executemany("INSERT OR IGNORE INTO owed VALUES (?)", [(query,) for query in owed])

    def save(self, offsets: Offsets, losses: int, marks: Mapping[str, Mark | None], paid: Iterable[str]) -> None:
        with self._database as database:
            database.executemany("REPLACE INTO offsets VALUES (?, ?, ?)", [(*each, losses) for each in offsets.items()])
            database.executemany("DELETE FROM marks WHERE query = ?", [(query,) for query in marks])
            rows = [(query, *mark) for query, mark in marks.items() if mark]
            database.executemany("INSERT INTO marks VALUES (?, ?, ?, ?, ?)", rows)
            database.executemany("DELETE FROM owed WHERE query = ?", [(query,) for query in paid])

    def close(self) -> None:
        self._database.close()
