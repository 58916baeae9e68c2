"""The events that some window of a family still needs, in the batches in which they came. Each is written once."""

import heapq
from collections.abc import Callable, Iterator

from msgspec import Struct

from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.windows.frames import Moment
from sparqlwatch.operators.windows.messages import Arrival, SentBatch

BATCHES = "batches"


class Batch(Struct, array_like=True):
    """The events are numbered from `first`. `refused` indexes those that are not for a group, by its number."""

    stream: int
    first: int
    events: list[Arrival]
    refused: dict[int, list[int]] = {}
    sent: SentBatch | None = None

    def of_group(self, group: int) -> list[tuple[int, Arrival]]:
        """Each with its number."""
        numbered = list(enumerate(self.events, self.first))
        if refused := set(self.refused.get(group, ())):
            return [entry for index, entry in enumerate(numbered) if index not in refused]
        return numbered


class StoredEvents:
    """Its owner takes the batches that are `forgotten`, and tells those who have their rows."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._batches: dict[int, list[tuple[Moment, str, SentBatch | None]]] = {}
        """For each stream, a heap of the batches by their last event."""
        self.forgotten: list[SentBatch] = []

    def load(self) -> Iterator[Batch]:
        """Once, after construction."""
        batch: Batch
        for name, batch in self._store.items(BATCHES, Batch):
            self._track(name, batch)
            yield batch

    def add(self, batch: Batch) -> None:
        self._store.put(BATCHES, name := f"{batch.first:016x}", batch)
        self._track(name, batch)

    def forget(self, oldest: Callable[[int], Moment]) -> None:
        """`oldest` gives the first event of a stream that is still needed."""
        for stream, batches in self._batches.items():
            needed = oldest(stream)
            while batches and batches[0][0] < needed:
                _, name, sent = heapq.heappop(batches)
                self._store.delete(BATCHES, name)
                self.forgotten += filter(None, [sent])

    def sent(self) -> list[SentBatch]:
        return [sent for batches in self._batches.values() for _, _, sent in batches if sent]

    def clear(self) -> None:
        self.forgotten += self.sent()
        self._batches.clear()
        self._store.clear(BATCHES)

    def _track(self, name: str, batch: Batch) -> None:
        last = max([(event.time, number) for number, event in enumerate(batch.events, batch.first)])
        heapq.heappush(self._batches.setdefault(batch.stream, []), (last, name, batch.sent))
