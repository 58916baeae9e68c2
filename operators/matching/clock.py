"""Event time on one stream.

Law: the stream's time is the least of its partitions' times, and never goes back. A partition's time is that
of its newest event. One that has nothing to read from one check to the next is moved up to the newest time
that any partition had at the first of the two, so it stalls nothing, and a burst that reaches the partitions
a moment apart makes nothing late.
"""

from collections.abc import Hashable, Iterable

from msgspec import Struct

from sparqlwatch.operators.windows.messages import NEVER


class Clock(Struct):
    time: int = NEVER
    newest: int = NEVER
    partitions: dict[int, int] = {}
    checked: int = NEVER
    """`newest` at the last check."""
    active: set[int] = set()
    """The partitions with an event since the last check."""

    def state(self) -> Hashable:
        return self.time, self.newest, frozenset(self.partitions.items()), self.checked, frozenset(self.active)

    def include(self, partitions: Iterable[int]) -> None:
        for partition in partitions:
            self.partitions.setdefault(partition, NEVER)

    def observe(self, partition: int, time: int) -> None:
        self.active.add(partition)
        if time > self.partitions[partition]:
            self.partitions[partition] = time
            self.newest = max(self.newest, time)
            self.reach(min(self.partitions.values()))

    def check(self, drained: Iterable[int]) -> None:
        for partition in set(drained) - self.active:
            self.partitions[partition] = max(self.partitions[partition], self.checked)
        self.reach(min(self.partitions.values(), default=NEVER))
        self.checked = self.newest
        self.active.clear()

    def reach(self, time: int) -> None:
        self.time = max(self.time, time)
