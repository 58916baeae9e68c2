"""The judgement of a fault run's events, as Kafka has them, and as the API's readers and a webhook get them."""

import queue
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from sparqlwatch.benchmarks.faults.workload import FOLLOWED, STEP, STREAM, Bag, Workload
from sparqlwatch.datasets import writing
from sparqlwatch.model import terms
from sparqlwatch.model.events import Event
from sparqlwatch.model.times import parse_instant
from sparqlwatch.service import Client, ServiceError
from sparqlwatch.service.fold import Result

_CLOSING_SECONDS = 60


class Violation(Exception):
    """The events break a guarantee."""


class _Reader:
    """One query's events in order, and what they add up to."""

    def __init__(self, name: str, workload: Workload) -> None:
        self._name, self._workload = name, workload
        self._result, self._matches, self._window = Result(), 0, 0

    def apply(self, event: Event) -> None:
        if event.kind == "match":
            if event.event != (wanted := f"{STREAM}/{self._workload.match(self._matches)}"):
                raise Violation(f"the match of {event.event} came where that of {wanted} was due")
            self._matches += 1
        elif self._name != "matches" and self._result.apply(event) and event.window_end:
            end = (parse_instant(event.window_end) - writing.START) // 1000
            again = event.kind == "snapshot" and end == self._window
            if not (again or end == self._window + STEP) or self._rows() != self._workload.window(end):
                raise Violation(f"the window that ends at {end} s, after {self._window} s, is wrong")
            self._window = end

    def caught_up(self, published: int) -> bool:
        if self._name == "matches":
            return self._workload.match(self._matches) >= published
        if self._name == "window":
            return self._window >= (published - 1) // STEP * STEP
        return self._result.ready and self._result.state == "live" and self._rows() == self._workload.answer(self._name)

    def _rows(self) -> Bag:
        rows = self._result.rows
        return Counter(frozenset((name, terms.from_json(term)) for name, term in row.items()) for row in rows)


class Judge:
    """Events may be given from any thread. `caught_up` judges them, and raises `Violation` or `OutOfStep`."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._arrived: queue.SimpleQueue[tuple[dict[str, _Reader] | None, Event | Violation]] = queue.SimpleQueue()
        self._of_kafka: dict[str, _Reader] = {}
        self._of_api = {name: _Reader(name, workload) for name in FOLLOWED}
        self._of_webhook = {name: _Reader(name, workload) for name in FOLLOWED}
        self._seq: Counter[str] = Counter()
        self._early: defaultdict[str, dict[int, Event]] = defaultdict(dict)
        """Events that have overtaken others, by way of a new partition."""
        self._snapshots_due: dict[str, bool] = {}
        self.messages = 0

    def take(self, event: Event) -> None:
        self._arrived.put((None, event))

    def take_delivered(self, event: Event) -> None:
        self._arrived.put((self._of_webhook, event))

    @contextmanager
    def following(self, client: Client) -> Iterator[None]:
        """Read two of the queries through the API too, with one `tail` each. Their removal ends the readers."""

        def read(events: Iterator[Event]) -> None:
            try:
                for event in events:
                    self._arrived.put((self._of_api, event))
                cause = "it was closed"
            except ServiceError as error:
                cause = str(error)
            self._arrived.put((self._of_api, Violation(f"a reader of the API has stopped: {cause}")))

        readers = [threading.Thread(target=read, args=(client.tail(name),), daemon=True) for name in FOLLOWED]
        for reader in readers:
            reader.start()
        yield
        for name, reader in zip(FOLLOWED, readers, strict=True):
            client.remove(name)
            reader.join(_CLOSING_SECONDS)
            if reader.is_alive():
                raise Violation(f"a reader of the API was not told that {name} was removed")

    def expect_snapshots(self, at_once: bool = True) -> None:
        """Kafka has lost events, so each result must be sent again: if `at_once`, before any other event."""
        self._snapshots_due = dict.fromkeys(self._workload.names() - {"matches"}, at_once)

    def caught_up(self, published: int) -> bool:
        """Whether all results show the present data and so many events."""
        while not self._arrived.empty():
            readers_in_order, event = self._arrived.get()
            if isinstance(event, Violation):
                raise event
            if readers_in_order:
                readers_in_order[event.query].apply(event)
            else:
                self._order(event)
        readers = [*map(self._reader, self._workload.names()), *self._of_api.values(), *self._of_webhook.values()]
        waiting = self._snapshots_due or any(self._early.values())
        return not waiting and all(reader.caught_up(published) for reader in readers)

    def _order(self, event: Event) -> None:
        name, early = event.query, self._early[event.query]
        if event.seq <= self._seq[name] or event.seq in early:
            raise Violation(f"message {event.seq} of {name} came twice")
        early[event.seq] = event
        while following := early.pop(self._seq[name] + 1, None):
            if following.kind == "snapshot":
                self._snapshots_due.pop(name, None)
            elif self._snapshots_due.get(name):
                raise Violation(f"the first message of {name} after a loss is no snapshot")
            self._reader(name).apply(following)
            self._seq[name] += 1
            self.messages += 1

    def _reader(self, name: str) -> _Reader:
        if name not in self._of_kafka:
            self._of_kafka[name] = _Reader(name, self._workload)
        return self._of_kafka[name]
