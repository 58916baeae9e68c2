"""Event time on one stream.

Law: the stream's time is the least of its partitions' times, and never goes back. A partition's time is that
of its newest event. One that has nothing to read from one check of its split to the next is moved up to the newest time
that any partition had at the first of the two, so it stalls nothing, and a burst that reaches the partitions
a moment apart makes nothing late.
"""

from collections.abc import Hashable, Iterable, Set

from msgspec import Struct

from sparqlwatch.operators.windows.messages import NEVER


class Clock(Struct):
    time: int = NEVER
    newest: int = NEVER
    partitions: dict[int, int] = {}
    checks: dict[int, int] = {}
    """`newest` at the last check of each split."""
    active: set[int] = set()
    """The partitions with an event since their last check."""

    def state(self) -> Hashable:
        return self.time, self.newest, *map(frozenset, (self.partitions.items(), self.checks.items(), self.active))

    def follow(self, partitions: Set[int]) -> None:
        if self.partitions.keys() != partitions:
            self.partitions = {partition: self.partitions.get(partition, NEVER) for partition in partitions}
            self.active &= partitions
            self.reach(min(self.partitions.values(), default=NEVER))

    def observe(self, partition: int, time: int) -> None:
        self.active.add(partition)
        if time > self.partitions[partition]:
            self.partitions[partition] = time
            self.newest = max(self.newest, time)
            self.reach(min(self.partitions.values()))

    def check(self, split: int, partitions: Iterable[int], drained: Iterable[int]) -> None:
        for partition in (self.partitions.keys() & drained) - self.active:
            self.partitions[partition] = max(self.partitions[partition], self.checks.get(split, NEVER))
        self.reach(min(self.partitions.values(), default=NEVER))
        if self.newest != NEVER:
            self.checks[split] = self.newest
        self.active.difference_update(partitions)

    def reach(self, time: int) -> None:
        self.time = max(self.time, time)
