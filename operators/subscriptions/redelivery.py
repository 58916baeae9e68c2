"""Which events were notified lately.

Only events that matched are remembered: one that matched nothing will match nothing again. Subscriptions are
numbered as they arrive, so one number for each event says who has seen it. State takes one write for each batch.
"""

from collections import deque

from msgspec import Struct

from sparqlwatch.operators.runtime.stage import Context

MOST_EVENTS = 500_000
_TABLE = "subseen"


class _Batch(Struct, array_like=True, gc=False):
    number: int
    expires: int
    notified_below: int
    digests: list[bytes]


class Redeliveries:
    def __init__(self, context: Context) -> None:
        self._context = context
        stored: dict[str, _Batch] = dict(context.store.items(_TABLE, _Batch))
        self._batches: deque[_Batch] = deque(stored.values())
        self._seen = {digest: batch for batch in self._batches for digest in batch.digests}
        self._size = sum(len(batch.digests) for batch in self._batches)
        self._open: _Batch | None = None

    def highest_notified(self) -> int:
        return self._batches[-1].notified_below if self._batches else 0

    def notified_below(self, digest: bytes) -> int:
        """The subscriptions below this number have seen the event."""
        batch = self._seen.get(digest)
        return batch.notified_below if batch else 0

    def remember(self, digest: bytes, notified_below: int) -> None:
        """`notified_below` may not change before the next `save`."""
        if self._open is None:
            number = self._batches[-1].number + 1 if self._batches else 0
            self._open = _Batch(
                number, self._context.now() + self._context.settings.streams.redelivery_ms, notified_below, []
            )
        self._open.digests.append(digest)
        self._seen[digest] = self._open

    def save(self) -> None:
        if batch := self._open:
            self._context.store.put(_TABLE, f"{batch.number:012x}", batch)
            self._batches.append(batch)
            self._size += len(batch.digests)
            self._open = None
        self.expire()

    def expire(self) -> None:
        batches = self._batches
        while batches and (batches[0].expires <= self._context.now() or self._size > MOST_EVENTS):
            batch = batches.popleft()
            self._context.store.delete(_TABLE, f"{batch.number:012x}")
            self._size -= len(batch.digests)
            for digest in batch.digests:
                if self._seen.get(digest) is batch:
                    del self._seen[digest]
        if batches:
            self._context.set_timer(batches[0].expires)

    def clear(self) -> None:
        self._context.store.clear(_TABLE)
        self._batches.clear()
        self._seen.clear()
        self._size = 0
