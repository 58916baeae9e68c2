"""`sparqlwatch serve` as a process of its own, and a plain Kafka reader of its events."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self

import psutil
from kafka import TopicPartition
from kafka.errors import KafkaError

from sparqlwatch.benchmarks.killable import Killable
from sparqlwatch.connectors import kafka
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.processes import Child, free_port
from sparqlwatch.model.events import Event, decode_event
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service import Client, ServiceError
from sparqlwatch.service.kafka.follower import poll

SPARQLWATCH = (sys.executable, "-P", "-m", "sparqlwatch.cli.main")
_METADATA_MS = 2000


def wait_for(condition: Callable[[], object], seconds: float, what: str, every: float = 0.05) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise JobError(f"waited {seconds:.0f} s in vain for {what}")
        time.sleep(every)


class Served(Killable):
    def __init__(self, state_dir: Path, *flags: str) -> None:
        port = str(free_port())
        self._command = [*SPARQLWATCH, "serve", "--port", port, *flags]
        self._command += ["--state-dir", str(state_dir)]
        self.state_dir, self.log = state_dir, state_dir.with_suffix(".log")
        self.client = Client(f"http://127.0.0.1:{port}", timeout=300)
        self.kafka, self.flink = KafkaSettings(), ""

    def start(self) -> None:
        """Returns when it is serving."""
        self.launch()
        wait_for(self.serving, 300, "the service to start")

    def launch(self) -> None:
        self._child = Child(self._command, self.log)

    def serving(self) -> bool:
        if not self._child.alive():
            raise JobError(f"the service has ended:\n{self._child.log_tail(10)}")
        with suppress(ServiceError):
            health = self.client.health()
            self.kafka, self.flink = KafkaSettings(servers=health.kafka), health.flink or ""
            return True
        return False

    def processes(self) -> list[psutil.Process]:
        service = psutil.Process(self._child.pid)
        return [service, *service.children(recursive=True)]

    def kill(self) -> None:
        """SIGKILL. Returns when its broker and its Flink have gone too."""
        processes = self.processes() if self._child.alive() else []
        self._child.stop(grace=0)
        wait_for(lambda: not any(map(_running, processes)), 30, "the service's processes to end")

    def broker(self) -> psutil.Process:
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                if process.name() == "java" and "kafka.Kafka" in process.cmdline():
                    return process
        raise JobError("the service has no broker")


class Changes:
    """Hands each committed event to `on_event`, on a thread, from the start of the topic and through any outage.

    It takes on partitions that are added, so one query's events may then come out of order.
    """

    def __init__(self, settings: KafkaSettings, on_event: Callable[[Event], None]) -> None:
        self._settings, self._on_event = settings, on_event
        self.offsets: dict[int, int] = {}
        """Where it goes on, by partition. Set them while it is stopped."""

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _read(self) -> None:
        while not self._stopped.is_set():
            with (
                suppress(kafka.Unreachable, KafkaError),
                closing(kafka.consumer(self._settings, metadata_max_age_ms=_METADATA_MS)) as consumer,
            ):
                while not self._stopped.is_set():
                    self._poll(consumer)

    def _poll(self, consumer: Any) -> None:
        topic = self._settings.topic(Channel.CHANGES)
        partitions = {TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic) or ()}
        if not partitions:
            self._stopped.wait(0.2)
            return
        if partitions != consumer.assignment():
            consumer.assign(list(partitions))
            for partition in partitions:
                consumer.seek(partition, self.offsets.get(partition.partition, 0))
        for record in poll(consumer):
            self._on_event(decode_event(record.value or b""))
            self.offsets[record.partition] = record.offset + 1


def _running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False
