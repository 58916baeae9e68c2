"""A service under load, and each way in which its parts are made to fail."""

import random
import resource
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import psutil

from sparqlwatch.benchmarks.cluster import Cluster
from sparqlwatch.benchmarks.faults.brokers import ThreeBrokers
from sparqlwatch.benchmarks.faults.judge import Judge, Violation
from sparqlwatch.benchmarks.faults.receiver import Receiver
from sparqlwatch.benchmarks.faults.workload import STREAM, Workload
from sparqlwatch.benchmarks.served import Changes, Served, wait_for
from sparqlwatch.connectors import kafka
from sparqlwatch.datasets.oxigraph import Oxigraph
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.topics import stream_topic

_RECOVERY_SECONDS = 300
_FULL_DISK_SECONDS = 8
_NOTICE_SECONDS = 6
"""By then the service has looked at its topics."""
_ROLLED_BACK_UPDATES = 100
"""They take longer than that."""
_METADATA_SECONDS = 12
"""By then the job's producers know of a new partition."""


class Deployment:
    """Each fault is a context manager, inside which the fault lasts."""

    def __init__(self, parts: ExitStack, service: Served, hook: Receiver, seed: int) -> None:
        self._service, self._random = service, random.Random(seed)
        self._endpoints = [parts.enter_context(Oxigraph(durable=True)) for _ in range(2)]
        self.workload = Workload([endpoint.url for endpoint in self._endpoints], seed)
        self.judge = Judge(self.workload)
        self._changes = parts.enter_context(Changes(service.kafka, self.judge.take))
        self._deletions, hook.on_event = 0, self.judge.take_delivered
        self.churn(60)
        self.workload.register(service.client)
        parts.enter_context(self.judge.following(service.client))
        parts.enter_context(self.workload.publishing(service.client))
        self.catch_up()

    def churn(self, updates: int) -> None:
        for _ in range(updates):
            number = self._random.choice([n for n, endpoint in enumerate(self._endpoints) if endpoint.child])
            self._endpoints[number].update(self.workload.change(number))
            time.sleep(0.05)

    def catch_up(self, more_events: int = 3) -> None:
        wanted = self.workload.published + more_events
        wait_for(self._service.serving, _RECOVERY_SECONDS, "the service to answer")
        wait_for(lambda: self.judge.caught_up(wanted), _RECOVERY_SECONDS, "the results to be right", every=0.25)
        wait_for(lambda: self._live() == self.workload.names(), _RECOVERY_SECONDS, "the API to list every query")

    def _live(self) -> set[str]:
        return {query.id for query in self._service.client.list() if query.state == "live"}

    @contextmanager
    def task_manager(self, cluster: Cluster) -> Iterator[None]:
        cluster.kill_task_manager(self._random.randrange(2))
        yield
        cluster.start()

    @contextmanager
    def broker(self) -> Iterator[None]:
        """The service starts it again."""
        self._service.broker().kill()
        yield

    @contextmanager
    def one_of_three(self, brokers: ThreeBrokers) -> Iterator[None]:
        """Results must be right while it is still down."""
        self._random.choice(brokers.brokers).stop(grace=0)
        yield
        self.catch_up()
        brokers.start()
        with closing(kafka.admin(self._service.kafka)) as admin:
            wait_for(
                lambda: all(len(p["isr_nodes"]) == 3 for topic in admin.describe_topics() for p in topic["partitions"]),
                _RECOVERY_SECONDS,
                "the broker to catch up",
                every=0.5,
            )

    @contextmanager
    def endpoint(self) -> Iterator[None]:
        victim = self._random.choice(self._endpoints)
        victim.stop()
        yield
        victim.start()

    @contextmanager
    def everything(self, cluster: Cluster) -> Iterator[None]:
        cluster.kill()
        self._service.kill()
        yield
        cluster.start()
        self._service.launch()

    @contextmanager
    def rollback(self, cluster: Cluster) -> Iterator[None]:
        """A power cut, after which the broker lacks some events, some published events and a new query."""
        data, image = self._service.state_dir / "kafka" / "data", self._service.state_dir.with_name("image")
        with self._drained():
            (broker := self._service.broker()).suspend()
            shutil.copytree(data, image)
            broker.resume()
            offsets = dict(self._changes.offsets)
        self.workload.add_query(self._service.client)
        self.churn(_ROLLED_BACK_UPDATES)
        self.catch_up()
        with self._drained():
            self._changes.stop()
            cluster.kill()
            self._service.kill()
            shutil.rmtree(data)
            image.rename(data)
        self.judge.expect_snapshots()
        self._changes.offsets = offsets
        yield
        cluster.start()
        self._service.launch()
        self._changes.start()

    @contextmanager
    def partitions(self) -> Iterator[None]:
        topic = self._service.kafka.topic(Channel.CHANGES)
        with closing(kafka.admin(self._service.kafka)) as admin:
            admin.create_partitions({topic: len(admin.describe_topics([topic])[0]["partitions"]) + 1})
        deadline = time.monotonic() + _METADATA_SECONDS
        yield
        while time.monotonic() < deadline:
            self.churn(1)

    @contextmanager
    def deleted_topic(self) -> Iterator[None]:
        """Each of the service's topics in turn, and the stream's."""
        changes = self._service.kafka.topic(Channel.CHANGES)
        topics = [*map(self._service.kafka.topic, Channel), stream_topic(STREAM)]
        topic, self._deletions = topics[self._deletions % len(topics)], self._deletions + 1
        with self._drained(), closing(kafka.admin(self._service.kafka)) as admin:
            self._changes.stop()
            [before] = admin.describe_topics([topic])
            admin.delete_topics([topic])
            wait_for(lambda: admin.describe_topics([topic]) != [before], 30, "the topic to be deleted")
            if topic == changes:
                self._changes.offsets = {}
                self.judge.expect_snapshots(at_once=False)
            self._changes.start()
        yield
        time.sleep(_NOTICE_SECONDS)

    @contextmanager
    def full_disk(self, cluster: Cluster) -> Iterator[None]:
        """No process of Flink, Kafka or the service can write to a file. A limit on file size needs no root."""

        def limit(size: int) -> None:
            for process in (*self._service.processes(), *cluster.processes()):
                with suppress(psutil.NoSuchProcess):
                    process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        limit(0)
        deadline = time.monotonic() + _FULL_DISK_SECONDS
        yield
        time.sleep(max(deadline - time.monotonic(), 0))
        if self._service.serving():
            raise Violation("/health is 200 on a full disk")
        for _ in range(2):  # Again for a process that was started meanwhile, and has inherited the limit.
            limit(resource.RLIM_INFINITY)
        cluster.start()

    @contextmanager
    def _drained(self) -> Iterator[None]:
        """What Kafka is about to lose has been read. Nothing could bring back a record that no one has seen."""
        with self.workload.paused():
            self.catch_up(more_events=0)
            for _ in range(2):  # Each answer needs a checkpoint, so the second holds all that was published.
                self._service.client.export("join")
            yield
