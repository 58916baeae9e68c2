"""A priority queue of clause ids, from which any can be removed."""

from collections.abc import Iterator

from sortedcontainers import SortedList


class ClauseQueue:
    """Ordered by priority, then by `tie`, then by id."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[float, float, str]] = {}
        self._order = SortedList()

    def __bool__(self) -> bool:
        return bool(self._entries)

    def put(self, name: str, priority: float, tie: float = 0) -> None:
        self.discard(name)
        self._entries[name] = entry = (priority, tie, name)
        self._order.add(entry)

    def discard(self, name: str) -> None:
        if entry := self._entries.pop(name, None):
            self._order.remove(entry)

    def first(self) -> tuple[float, str]:
        priority, _, name = self._order[0]
        return priority, name

    def take_until(self, priority: float) -> Iterator[str]:
        while self and (first := self.first())[0] <= priority:
            self.discard(first[1])
            yield first[1]
