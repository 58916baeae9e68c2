"""A bucket's share of the rows in its family's windows. The route stage says which pieces enter and leave.

Law: a window's table is the set of its operand's rows in the pieces that are inside, as far as they have been
delivered. Equal rows have one bucket, so that is a set across the buckets too.

Only the batches and the lists of pieces are stored. The tables are made of them again after a recovery.
"""

from collections import defaultdict, deque
from collections.abc import Iterable

from sparqlwatch.model.rows import Rows
from sparqlwatch.operators.join.batches import BatchRows
from sparqlwatch.operators.join.contents import Contents
from sparqlwatch.operators.join.messages import Delivery, Move, Piece, Steps, WindowTable
from sparqlwatch.operators.patterns.coded import CodedRows
from sparqlwatch.operators.runtime.state import Store

_BATCHES, _RELEASES, _TABLES, _PIECES = "batches", "releases", "window-tables", "pieces/"


class _Window:
    """Each stored entry has the pieces that entered in one call, and how many were inside after it."""

    def __init__(self, store: Store, table: str) -> None:
        self._store, self._table = store, table
        self.contents: dict[str, Contents] = {}
        """By operand."""
        self.inside: deque[Piece] = deque()
        self.by_batch: dict[int, deque[Piece]] = {}
        self._unsaved: list[Piece] = []
        self._entries: deque[tuple[int, int]] = deque()
        """The number of each, and its count of pieces."""
        pieces, size = list[Piece](), 0
        entry: tuple[list[Piece], int]
        for name, entry in store.items(table, tuple[list[Piece], int]):
            self._entries.append((int(name, 16), len(entry[0])))
            pieces += entry[0]
            size = entry[1]
        self._stored = len(pieces)
        for piece in pieces[len(pieces) - size :]:
            self.push(piece)
        self._unsaved.clear()

    def push(self, piece: Piece) -> None:
        self.inside.append(piece)
        self.by_batch.setdefault(piece.batch, deque()).append(piece)
        self._unsaved.append(piece)

    def pop(self) -> Piece:
        piece = self.inside.popleft()
        self.by_batch[piece.batch].popleft()
        if not self.by_batch[piece.batch]:
            del self.by_batch[piece.batch]
        return piece

    def save(self) -> None:
        number = self._entries[-1][0] + 1 if self._entries else 0
        self._store.put(self._table, f"{number:012x}", (self._unsaved, len(self.inside)))
        self._entries.append((number, len(self._unsaved)))
        self._stored, self._unsaved = self._stored + len(self._unsaved), []
        while self._entries and self._stored - self._entries[0][1] >= len(self.inside):
            number, count = self._entries.popleft()
            self._store.delete(self._table, f"{number:012x}")
            self._stored -= count

    def clear(self) -> None:
        self._store.clear(self._table)


class WindowRows:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._batches: defaultdict[int, BatchRows] = defaultdict(BatchRows)
        self._releases = set(map(int, store.names(_RELEASES)))
        self._groups: defaultdict[int, dict[int, _Window]] = defaultdict(dict)
        self._changed: dict[Contents, None] = {}
        self._moved: dict[_Window, None] = {}
        self.tables: dict[str, WindowTable] = {}
        part: CodedRows
        for name, part in store.items(_BATCHES, CodedRows):
            self._batches[int(name.partition("/")[0])].add(name, part)
        for table in store.tables():
            if table.startswith(_PIECES):
                self._window(*map(int, table.split("/")[1:]))
        self._open(dict[str, WindowTable](store.items(_TABLES, WindowTable)).values())

    def take(self, delivery: Delivery) -> None:
        """Rows that a prober releases may be inside a window already."""
        if delivery.id not in delivery.rows:
            self._releases.add(delivery.id)
            self._store.put(_RELEASES, str(delivery.id), True)
        for batch, part in delivery.rows.items():
            self._store.put(_BATCHES, name := f"{batch}/{delivery.id}", part)
            self._batches[batch].add(name, part)
            if delivery.id != batch:
                (new := BatchRows()).add(name, part)
                for window in (window for group in self._groups.values() for window in group.values()):
                    for piece in window.by_batch.get(batch, ()):
                        self._enter(new, piece, window.contents)

    def has_all_for(self, steps: Steps) -> bool:
        return self._releases.issuperset(steps.releases) and all(batch in self._batches for batch in steps.batches)

    def add_tables(self, tables: list[WindowTable]) -> None:
        for table in tables:
            self._store.put(_TABLES, table.name, table)
        self._open(tables)

    def drop_table(self, name: str) -> None:
        if table := self.tables.pop(name, None):
            self._store.delete(_TABLES, name)
            self._changed.pop(self._window(table.group, table.window).contents.pop(table.operand), None)

    def move(self, group: int, move: Move) -> None:
        window = self._window(group, move.window)
        self._moved[window], contents = None, window.contents
        for piece in move.entering:
            window.push(piece)
            if batch := self._batches.get(piece.batch):
                self._enter(batch, piece, contents)
        for _ in range(move.leaving):
            piece = window.pop()
            for operand, rows in batch.of(piece, contents.keys()) if (batch := self._batches.get(piece.batch)) else ():
                contents[operand].leave(rows)
                self._changed[contents[operand]] = None

    def drain(self) -> dict[str, Rows]:
        """What has changed, by table."""
        changed, self._changed = self._changed, {}
        return {contents.table: rows for contents in changed if (rows := contents.drain())}

    def finish(self, steps: Steps) -> list[str]:
        """After their last step. Gives the tables of the groups that have closed, which now stay as they are."""
        while self._moved:
            self._moved.popitem()[0].save()
        left: list[str] = []
        for group in steps.closed:
            left += (names := [c.table for window in self._groups[group].values() for c in window.contents.values()])
            for name in names:
                self.drop_table(name)
            for window in self._groups.pop(group).values():
                window.clear()
        for release in steps.releases:
            self._releases.discard(release)
            self._store.delete(_RELEASES, str(release))
        for batch in steps.forget:
            for name in self._batches.pop(batch, BatchRows()).names:
                self._store.delete(_BATCHES, name)
        return left

    def _window(self, group: int, number: int) -> _Window:
        windows = self._groups[group]
        return windows.get(number) or windows.setdefault(number, _Window(self._store, f"{_PIECES}{group}/{number}"))

    def _open(self, tables: Iterable[WindowTable]) -> None:
        new: defaultdict[_Window, dict[str, Contents]] = defaultdict(dict)
        for table in tables:
            self.tables[table.name] = table
            new[self._window(table.group, table.window)][table.operand] = Contents(table.name, table.provenance)
        for window, contents in new.items():
            window.contents |= contents
            for piece in window.inside:
                if batch := self._batches.get(piece.batch):
                    self._enter(batch, piece, contents)

    def _enter(self, batch: BatchRows, piece: Piece, contents: dict[str, Contents]) -> None:
        for operand, rows in batch.of(piece, contents.keys()):
            contents[operand].enter(rows)
            self._changed[contents[operand]] = None
