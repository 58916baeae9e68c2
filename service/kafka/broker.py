"""A real Apache Kafka broker for one machine: a single KRaft node that listens on loopback only.

Its data and its port are kept in one folder, so it comes back with both after a stop or a kill.
"""

import base64
import os
import socket
import time
import uuid
from pathlib import Path
from typing import Self

from sparqlwatch.connectors import maven
from sparqlwatch.connectors.kafka import MAX_RECORD_BYTES
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.java import QUICK_START, java_executable, java_home
from sparqlwatch.jobs.processes import Child, free_port

_START_SECONDS = 120
_READY = "Kafka Server started"
_JVM = (
    *QUICK_START,
    "-Xms128m",
    "-Xmx1g",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSSXXX",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)


def find_jars(coordinates: list[str], folder: Path | None = None) -> list[Path]:
    """`maven.resolve`, on the Java runtime that everything else uses."""
    return maven.resolve(coordinates, folder=folder, env={"JAVA_HOME": str(java_home())})


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


class Broker:
    """Use it as a context manager, or call `start` and `stop`. `start` also revives one that has died.

    `jars` is a folder to use in place of Maven. `properties` override the broker's configuration, and
    brokers with one `cluster.id` among them form a cluster.
    """

    def __init__(
        self, folder: Path, port: int | None = None, jars: Path | None = None, properties: dict[str, str] | None = None
    ) -> None:
        self._folder = folder.resolve()
        self._classpath = os.pathsep.join(map(str, find_jars(maven.BROKER, jars)))
        self._properties = properties or {}
        self._child: Child | None = None
        self.port = port or self._remembered_port()
        self.address = f"127.0.0.1:{self.port}"
        self.log = self._folder / "broker.log"

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int:
        assert self._child, "the broker was not started"
        return self._child.pid

    def alive(self) -> bool:
        return self._child is not None and self._child.alive()

    def start(self) -> None:
        """Returns when the broker takes requests."""
        self.stop()
        self._folder.mkdir(parents=True, exist_ok=True)
        (self._folder / "port").write_text(str(self.port))
        configuration = self._folder / "server.properties"
        configuration.write_text("".join(f"{name}={value}\n" for name, value in self._configuration().items()))
        try:
            if not (self._folder / "data" / "meta.properties").exists():
                self._format(configuration)
            self._serve(configuration)
        except BaseException:
            self.stop(grace=0)
            raise

    def stop(self, grace: float = 20) -> None:
        if self._child:
            self._child.stop(grace)

    def _java(self, *arguments: str | Path) -> Child:
        self._child = Child([java_executable(), *_JVM, "-cp", self._classpath, *arguments], self.log)
        return self._child

    def _format(self, configuration: Path) -> None:
        cluster = self._properties.get("cluster.id") or new_cluster_id()
        tool = self._java("kafka.tools.StorageTool", "format", f"--cluster-id={cluster}", "--config", configuration)
        if tool.wait(_START_SECONDS) != 0:
            raise JobError(f"Kafka could not format its folder:\n{tool.log_tail(8)}")
        tool.stop()

    def _serve(self, configuration: Path) -> None:
        deadline = time.monotonic() + _START_SECONDS
        server = self._java("kafka.Kafka", configuration)
        while _READY not in server.log_tail(1000):
            if server.wait(0.05) is not None or time.monotonic() > deadline:
                raise JobError(f"the Kafka broker did not start; {self.log} ends:\n{server.log_tail(8)}")

    def _remembered_port(self) -> int:
        try:
            port = int((self._folder / "port").read_text())
            socket.create_server(("127.0.0.1", port)).close()
        except (OSError, ValueError):
            return free_port()
        return port

    def _configuration(self) -> dict[str, object]:
        controller = f"127.0.0.1:{free_port()}"
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "log.dirs": _escaped(str(self._folder / "data")),
            "message.max.bytes": MAX_RECORD_BYTES,
            # With no replica, a record is durable only once it is on the disk.
            "log.flush.interval.messages": 1,
            # Else the controller writes a record twice a second for ever, and the log of transactions grows to 100 MB.
            "metadata.max.idle.interval.ms": 0,
            "transaction.state.log.segment.bytes": 2**20,
            "num.network.threads": 1,
            "num.io.threads": 3,
            "log.cleaner.dedupe.buffer.size": 32 * 2**20,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.max.timeout.ms": 2**31 - 1,
            "transactional.id.expiration.ms": 2**31 - 1,
            "group.coordinator.threads": 1,
            "group.initial.rebalance.delay.ms": 0,
            # A node that was killed may register again only once its old session has expired.
            "broker.heartbeat.interval.ms": 1000,
            "broker.session.timeout.ms": 4000,
            **self._properties,
        }


def _escaped(value: str) -> str:
    """Java reads a properties file as Latin-1."""
    units = memoryview(value.encode("utf-16")).cast("H")[1:]
    return "".join(chr(unit) if 32 < unit < 127 and unit != ord("\\") else f"\\u{unit:04x}" for unit in units)
