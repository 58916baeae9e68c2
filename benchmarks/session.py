"""A real service with a consumer of its changes topic, which tallies every event and costs little."""

import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import psutil
from msgspec import Struct

from sparqlwatch.benchmarks.report import Delivery
from sparqlwatch.benchmarks.served import Served
from sparqlwatch.benchmarks.suite import Bench, Mismatch, Miss
from sparqlwatch.connectors import kafka
from sparqlwatch.model import commands
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service import ServiceError

_CONFIG = """\
[service]
registrations_per_second = 1_000_000
[polling]
timeout = "1h"
"""


class _Entry(Struct, gc=False):
    count: int


class _Summary(Struct, gc=False):
    seq: int
    kind: str
    last: bool
    removed: list[_Entry]
    added: list[_Entry]
    state: str | None = None
    message: str | None = None
    window_end: str | None = None


@dataclass(slots=True)
class Tally:
    """What one query has delivered. `first` and `latest` are the arrival times of whole results and changes."""

    sent: float = 0
    first: float = 0
    latest: float = 0
    seq: int = 0
    events: int = 0
    removed: int = 0
    added: int = 0
    window_end: str | None = None
    closed: bool = False
    messages: list[bytes] | None = None


class Session:
    def __init__(self, served: Served, patience: float) -> None:
        self.served, self._patience = served, patience
        self.tallies: dict[str, Tally] = {}
        self._failure: Exception | None = None
        self._stopped = threading.Event()

    def register(self, queries: Mapping[str, str], keep: Iterable[str] = (), **options: Any) -> float:
        """The seconds until the service had accepted them all. The messages of those in `keep` are kept."""
        kept, items, began = set(keep), list(queries.items()), time.monotonic()
        for start in range(0, len(items), 500):
            batch, now = dict(items[start : start + 500]), time.monotonic()
            self.tallies.update({name: Tally(now, messages=[] if name in kept else None) for name in batch})
            try:
                outcomes = self.served.client.add_many(batch, **options)
            except ServiceError as error:
                raise Miss(f"registration failed after {start:,} queries: {error}") from None
            if problem := next((outcome.problem for outcome in outcomes if outcome.problem), None):
                raise Miss(f"a query was refused: {problem}")
        return time.monotonic() - began

    def wait(self, names: Iterable[str], done: Callable[[Tally], object], what: str) -> None:
        """Times come from the tallies, so the pace of this loop is in no figure."""
        waiting, deadline = [self.tallies[name] for name in names], time.monotonic() + self._patience
        while waiting:
            if self._failure:
                raise self._failure
            if done(waiting[-1]):
                waiting.pop()
            elif time.monotonic() < deadline:
                time.sleep(0.02)
            else:
                late = sum(not done(tally) for tally in waiting)
                raise Miss(f"after {self._patience:.0f} s, {late:,} queries still lacked {what}")

    def clear(self) -> None:
        """Remove every query, by the commands topic, as the HTTP API removes only one at a time."""
        if not self.tallies:
            return
        with closing(kafka.producer(self.served.kafka, linger_ms=20)) as producer:
            for name in self.tallies:
                command = commands.Remove(name)
                producer.send(
                    KafkaSettings().topic(Channel.COMMANDS),
                    commands.encode(command),
                    commands.record_key(command).encode(),
                )
            producer.flush(self._patience)
        self.wait(self.tallies, lambda tally: tally.closed, "their `closed` event")
        self.tallies = {}

    def release(self, topic: str, values: Iterable[bytes], partitions: int = 1) -> float:
        """Publish to this topic in one transaction, and give the time of its commit.

        The job reads only committed records, so it finds them all at once, and no producer takes its cores.
        """
        options = {"transactional_id": uuid.uuid4().hex, "transaction_timeout_ms": 900_000, "linger_ms": 20}
        with closing(kafka.producer(self.served.kafka, **options)) as producer:
            producer.init_transactions()
            producer.begin_transaction()
            for number, value in enumerate(values):
                producer.send(topic, value, partition=number % partitions)
            producer.flush(self._patience)
            began = time.monotonic()
            producer.commit_transaction()
        return began

    def memory(self) -> float:
        """GB in the service, its broker and its Flink: PSS where the system has it, else RSS."""
        total = 0
        for process in self.served.processes():
            with suppress(psutil.NoSuchProcess):
                usage = process.memory_full_info() if psutil.LINUX else process.memory_info()
                total += getattr(usage, "pss", usage.rss)
        return total / 1e9

    @contextmanager
    def reading(self) -> Iterator[None]:
        with closing(kafka.consumer(self.served.kafka, max_partition_fetch_bytes=2**23, check_crcs=False)) as consumer:
            kafka.assign(consumer, [KafkaSettings().topic(Channel.CHANGES)])
            thread = threading.Thread(target=self._read, args=(consumer,), daemon=True)
            thread.start()
            try:
                yield
            finally:
                self._stopped.set()
                thread.join()

    def _read(self, consumer: Any) -> None:
        try:
            while not self._stopped.is_set():
                for records in consumer.poll(200).values():
                    for record in records:
                        self.count(record.key.decode(), record.value)
        except (Miss, Mismatch) as error:
            self._failure = error
        except Exception as error:
            self._failure = Miss(f"the consumer failed: {error!r}")

    def count(self, name: str, message: bytes) -> None:
        event, tally = _summarise(message), self.tallies[name]
        if event.state == "error":
            raise Miss(f"the query {name} failed: {event.message}")
        if event.seq != tally.seq + 1:
            raise Mismatch(f"the query {name} has event {event.seq} after event {tally.seq}")
        tally.seq, tally.closed = event.seq, event.kind == "closed"
        tally.removed += sum([entry.count for entry in event.removed])
        tally.added += sum([entry.count for entry in event.added])
        if tally.messages is not None:
            tally.messages.append(message)
        if event.last and event.kind in ("snapshot", "change", "match"):
            tally.latest = time.monotonic()
            tally.first = tally.first or tally.latest
            tally.window_end = event.window_end
            tally.events += 1


_summarise = msgspec.json.Decoder(_Summary).decode


@contextmanager
def serving(bench: Bench, *flags: str, delivery: Delivery | None = None) -> Iterator[Session]:
    """The settings are the defaults, but for no limit on the rate of registration, and patient polls."""
    with ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="service-", dir=bench.folder)))
        config = bench.folder / "config.toml"
        config.write_text(_CONFIG)
        flags = ("--config", str(config), "--delivery", delivery or bench.delivery, *flags)
        served = stack.enter_context(Served(state, *flags))
        session = Session(served, bench.patience)
        stack.enter_context(session.reading())
        yield session
