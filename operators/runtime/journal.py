"""Collections in keyed state whose writes cost what changed, not what they hold."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from msgspec import Raw

from sparqlwatch.model.rows import Row, Rows, ZSet, merge
from sparqlwatch.operators.runtime.packed import AnyRows, arrays_of, packed
from sparqlwatch.operators.runtime.state import Store

T = TypeVar("T")
_SLACK = 256


class Queue(Generic[T]):
    """A first-in, first-out queue that is a table of the store. Unless it is `cached`, items are only there."""

    def __init__(self, store: Store, table: str, kind: type[T] | Any, cached: bool = True) -> None:
        self._store, self._table, self._kind, self._cached = store, table, kind, cached
        self._items: deque[tuple[str, T | None]] = deque((name, None) for name in store.names(table))

    def __len__(self) -> int:
        return len(self._items)

    def push(self, item: T) -> None:
        name = _name(int(self._items[-1][0], 16) + 1 if self._items else 0)
        self._store.put(self._table, name, item)
        self._items.append((name, item if self._cached else None))

    def first(self) -> T:
        name, item = self._items[0]
        if item is None:
            item = self._store.get(self._table, name, self._kind)
            assert item is not None
            self._items[0] = name, item
        return item

    def pop(self) -> T:
        item = self.first()
        self._store.delete(self._table, self._items.popleft()[0])
        return item


class Journal:
    """A Z-set stored as the list of its changes, and rewritten when that is twice as long as the set.

    The owner holds the rows in whatever index suits it: `load` gives them once, after construction.
    """

    __slots__ = ("_chunks", "_store", "_table", "_written")

    def __init__(self, store: Store, table: str) -> None:
        self._store, self._table = store, table
        self._chunks = max((int(name, 16) + 1 for name in store.names(table)), default=0)
        """The next chunk's number. It does not start again, as only a new name can be written ahead of a commit."""
        self._written = 0

    def load(self) -> ZSet:
        rows: ZSet = {}
        chunk: Rows
        for _, chunk in self._store.items(self._table, Rows):
            merge(rows, chunk)
            self._written += len(chunk)
        return rows

    def append(self, change: AnyRows, size: int, contents: Callable[[], Iterable[tuple[Row, int]]]) -> None:
        """Record a change, after which the set has `size` rows. `contents` gives them if they are needed."""
        if not size or self._written + len(change) > 2 * size + _SLACK:
            self.clear()
            change = packed(contents())
        for chunk in arrays_of(change):
            self._store.put(self._table, _name(self._chunks), Raw(chunk))
            self._chunks += 1
        self._written += len(change)

    def clear(self) -> None:
        self._store.clear(self._table)
        self._written = 0


def _name(number: int) -> str:
    return f"{number:012x}"
