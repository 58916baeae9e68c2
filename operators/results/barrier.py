"""Waits for all buckets of a step. Each bucket reports every step in order, so counting is enough."""

from collections.abc import Iterator

from sparqlwatch.operators.results.messages import Outcome, Outcomes
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.packed import concatenated
from sparqlwatch.operators.runtime.state import Store


class Barrier:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._queues: list[Queue[list[Outcome]]] = []

    def complete(self, message: Outcomes) -> Iterator[Outcome]:
        """The steps that this message completes, each summed over the buckets."""
        if message.buckets == 1:
            yield from message.outcomes
            return
        if not self._queues:
            self._queues = [Queue(self._store, f"bucket/{n}", list[Outcome]) for n in range(message.buckets)]
        if not all(queue for bucket, queue in enumerate(self._queues) if bucket != message.bucket):
            self._queues[message.bucket].push(message.outcomes)
            return
        batches = [message.outcomes if n == message.bucket else queue.pop() for n, queue in enumerate(self._queues)]
        for total, *others in zip(*batches, strict=True):
            for other in others:
                total.failures.update(other.failures)
                for subplan, rows in other.changes.items():
                    total.changes[subplan] = concatenated([total.changes.get(subplan, []), rows])
            yield total
