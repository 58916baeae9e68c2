"""`sparqlwatch serve` as a process of its own, and a plain Kafka reader of its events."""

import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec
import psutil

from sparqlwatch.benchmarks.killable import Killable
from sparqlwatch.connectors import kafka
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.processes import Child, free_port
from sparqlwatch.model.events import Event
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service import Client, ServiceError


def wait_for(condition: Callable[[], object], seconds: float, what: str) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise JobError(f"waited {seconds:.0f} s in vain for {what}")
        time.sleep(0.05)


class Served(Killable):
    def __init__(self, state_dir: Path, *flags: str) -> None:
        port = str(free_port())
        self._command = [sys.executable, "-P", "-m", "sparqlwatch.cli.main", "serve", "--port", port, *flags]
        self._command += ["--state-dir", str(state_dir)]
        self.log = state_dir.with_suffix(".log")
        self.client = Client(f"http://127.0.0.1:{port}")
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

    def kill_broker(self) -> None:
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                if process.name() == "java" and "kafka.Kafka" in process.cmdline():
                    process.kill()
                    return
        raise JobError("the service has no broker")


class Changes:
    """Collects the committed events of every query, from the start of the topic, through any outage."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.events: defaultdict[str, list[Event]] = defaultdict(list)
        self._consumer = kafka.consumer(settings)
        kafka.assign(self._consumer, [Channel.CHANGES.topic])
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._read, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()
        self._consumer.close()

    def _read(self) -> None:
        while not self._stopped.is_set():
            for records in self._consumer.poll(100).values():
                for record in records:
                    self.events[record.key.decode()].append(msgspec.json.decode(record.value, type=Event))


def _running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False
