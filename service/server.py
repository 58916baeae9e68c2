"""The whole service: a Kafka broker unless one is given, the Flink job, and the HTTP API in front.

It has no state of its own. Queries are in Kafka and results in Flink's checkpoints, so it can be killed at any time.
"""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from sparqlwatch.connectors import kafka, maven
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.kafka_job import KafkaJob
from sparqlwatch.model.settings import Settings
from sparqlwatch.service import folder
from sparqlwatch.service.access import Access
from sparqlwatch.service.frontend import Frontend, bind
from sparqlwatch.service.kafka.broker import Broker, find_jars
from sparqlwatch.service.registrar import stream_location_topic
from sparqlwatch.service.schema import DEFAULT_PORT, Health

log = logging.getLogger(__name__)

_TRANSACTION_MS = 24 * 86_400_000
"""On the local broker, events that were checkpointed but not committed outlast a downtime this long."""
_RESTARTS = 5
"""So many times in a row may a part be started again, with no query served in between."""


@dataclass(frozen=True)
class Deployment:
    """Where the parts run. Port 0 is any free one."""

    state_dir: Path
    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    token: str | None = None
    flink_url: str | None = None
    parallelism: int = 1
    jars: Path | None = None


class Server:
    """A context manager. Inside it, call `supervise` every so often."""

    def __init__(self, settings: Settings, deployment: Deployment) -> None:
        self._access = Access(deployment.host, deployment.token, settings.service.hosts)
        for location in settings.service.streams.values():
            stream_location_topic(location)
        exposed = self._access.exposed or settings.polling.exposed
        self.settings = replace(settings, polling=replace(settings.polling, exposed=exposed))
        self._deployment = deployment
        self._parts = ExitStack()
        self._broker: Broker | None = None
        self._job: KafkaJob | None = None
        self._running = False
        self._restarts = 0

    def __enter__(self) -> Self:
        """Returns when queries are being served."""
        with ExitStack() as parts:
            job = self._start(parts)
            while not self._frontend.job_answers():
                if not job.alive():
                    raise JobError(f"the Flink job did not start: {job.failure()}")
                self._supervise_others()
                time.sleep(0.1)
            self._parts = parts.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        self._parts.close()

    def health(self) -> Health:
        job = self._job
        local = [part for part in (self._broker, None if self._deployment.flink_url else job) if part]
        serving = self._running and self._frontend.job_answers() and all(part.alive() for part in local)
        return Health("ok" if serving else "unavailable", self.settings.kafka.servers, job.url if job else None)

    def supervise(self) -> None:
        """Start again whatever has died. Raises `JobError` if that does not help."""
        if self._frontend.job_answers():
            self._restarts = 0
        self._supervise_others()
        if self._job and not self._job.alive():
            self._restart("the Flink job", self._job.start, self._job.failure())

    def _supervise_others(self) -> None:
        if not self._frontend.alive():
            raise JobError("the HTTP server has stopped")
        if self._broker and not self._broker.alive():
            self._restart("the Kafka broker", self._broker.start, f"see {self._broker.log}")

    def _start(self, parts: ExitStack) -> KafkaJob:
        where = self._deployment
        state_dir = where.state_dir.resolve()
        parts.enter_context(folder.claim(state_dir))
        listener = parts.enter_context(closing(bind(where.host, where.port)))
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(where.host, where.host)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        jars = find_jars([maven.FLINK_CONNECTOR], where.jars)
        if not self.settings.kafka.servers:
            broker = Broker(state_dir / "kafka", jars=where.jars)
            log.info("starting Kafka")
            self._broker = parts.enter_context(broker)
            properties = {"transaction.timeout.ms": str(_TRANSACTION_MS), **self.settings.kafka.properties}
            local = replace(self.settings.kafka, servers=broker.address, properties=properties)
            self.settings = replace(self.settings, kafka=local)
        kafka.create_topics(self.settings.kafka)

        job = KafkaJob(self.settings, state_dir, where.parallelism, jars, flink_url=where.flink_url)
        self._frontend = Frontend(listener, self._access, self.settings, where.parallelism, self.health)
        parts.callback(self._frontend.stop)
        self._frontend.start()
        log.info("starting Flink")
        parts.callback(job.stop)
        job.start()
        self._job, self._running = job, True
        self._frontend.recheck_job()
        return job

    def _restart(self, name: str, start: Callable[[], None], cause: str) -> None:
        """If this attempt fails, the next `supervise` makes another. A cluster that is not ours is waited for."""
        self._running = False
        self._restarts += 1
        if self._restarts > _RESTARTS and not self._deployment.flink_url:
            raise JobError(f"{name} keeps stopping: {cause}")
        log.warning("%s has stopped, and is being started again; logs are in %s", name, self._deployment.state_dir)
        try:
            start()
        except JobError as error:
            log.warning("%s", error)
            time.sleep(5)
        self._frontend.recheck_job()
        self._running = True
