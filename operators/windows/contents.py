"""The set of rows that one pattern has in one window.

Law: a row is present once while any event in the window gives it, with the token of the newest such event.
Events enter and leave in the order of their times, so the newest one is the last to leave, and a count and
one token are all that a row needs.
"""

from sparqlwatch.model.plan import Feed
from sparqlwatch.model.rows import Row, Rows, consolidate


class Contents:
    def __init__(self, feeds: list[Feed]) -> None:
        self._feeds = feeds
        self._traced = any(feed.provenance for feed in feeds)
        self._counts: dict[Row, int] = {}
        self._tokens: dict[Row, str] = {}
        self._change: Rows = []
        self._replaced = False

    def enter(self, rows: list[Row], token: str) -> None:
        counts, note = self._counts, self._change.append
        if not self._traced:
            for row in rows:
                if row in counts:
                    counts[row] += 1
                else:
                    counts[row] = 1
                    note((row, 1))
            return
        tokens, column = self._tokens, (token,)
        for row in rows:
            if row in counts:
                counts[row] += 1
                note(((*row, tokens[row]), -1))
                self._replaced = True
            else:
                counts[row] = 1
            tokens[row] = token
            note((row + column, 1))

    def leave(self, rows: list[Row]) -> None:
        counts, note, traced = self._counts, self._change.append, self._traced
        for row in rows:
            if (count := counts.pop(row)) > 1:
                counts[row] = count - 1
            else:
                note(((*row, self._tokens.pop(row)) if traced else row, -1))

    def drain(self, changes: dict[str, Rows]) -> None:
        """Move what has changed into `changes`, by feed."""
        if not self._change:
            return
        change = list(consolidate(self._change).items()) if self._replaced else self._change
        self._change, self._replaced = [], False
        for feed in self._feeds:
            rows = change
            if self._traced and not feed.provenance:
                rows = list(consolidate((row[:-1], weight) for row, weight in change).items())
            if rows:
                changes[feed.id] = rows
