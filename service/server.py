"""The whole service: a Kafka broker unless one is given, the Flink job, and the HTTP API in front.

Queries are in Kafka and results in Flink's checkpoints, so it can be killed at any time.
"""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from sparqlwatch.connectors import kafka, kafka_transactions, maven
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.kafka_job import KafkaJob
from sparqlwatch.jobs.locations import locate_stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.service import folder
from sparqlwatch.service.access import Access
from sparqlwatch.service.api.flink_ui import FLINK_PATH
from sparqlwatch.service.destinations.senders import check_destinations
from sparqlwatch.service.frontend import Frontend, bind
from sparqlwatch.service.kafka.broker import Broker, find_jars
from sparqlwatch.service.kafka.monitor import TopicMonitor
from sparqlwatch.service.schema import DEFAULT_PORT, Health

log = logging.getLogger(__name__)

_TRANSACTION_MS = 24 * 86_400_000
"""On the local broker, events that were checkpointed but not committed outlast a downtime this long."""
_CHECK_SECONDS, _QUICK_CHECK_SECONDS = 5, 0.5
"""Between looks at the topics and at the job, while the job runs and while it does not."""
_LONGEST_PAUSE_SECONDS = 30
"""Before a part is started again. The pause doubles from one second while starts do not help."""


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
        for stream in settings.service.streams:
            locate_stream(settings, stream, None, local=False, has_topics=True)
        check_destinations(settings.destinations, settings)
        exposed = self._access.exposed or settings.polling.exposed
        self.settings = replace(settings, polling=replace(settings.polling, exposed=exposed))
        self._deployment = deployment
        self._parts = ExitStack()
        self._broker: Broker | None = None
        self._restarting: str | None = "the service"
        self._job_trouble: str | None = None
        self._logged: list[str] = []
        self._pause, self._next_start, self._next_check = 0, 0.0, 0.0
        self._transactions_due = settings.kafka.delivery == "at-least-once"

    def __enter__(self) -> Self:
        """Returns when queries are being served."""
        with ExitStack() as parts:
            self._start(parts)
            while self.health().status != "ok":
                if not self._job.alive():
                    raise JobError(f"the Flink job did not start: {self._job.failure()}")
                self._supervise_others()
                time.sleep(0.1)
            self._parts = parts.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._restarting = "the service"
        self._parts.close()

    def health(self) -> Health:
        problems, kafka = self._problems(), self.settings.kafka
        flink = self._job.api.url if self._job.remote else self.url + FLINK_PATH
        return Health("unavailable" if problems else "ok", kafka.servers, flink, kafka.prefix, problems)

    def supervise(self) -> None:
        """Start again whatever has died, for as long as it takes. Raises `JobError` if the API itself has stopped."""
        checked = self._supervise_others()
        if (checked or not self._job.remote) and not self._job.alive():
            self._restart("the Flink job", self._start_job, self._job.failure())
        if (problems := self._problems()) != self._logged:
            for problem in (problem for problem in problems if problem not in self._logged):
                log.warning("not serving: %s", problem)
            if not problems:
                log.info("serving again")
            self._logged = problems
        if not problems:
            self._pause = 0

    def _problems(self) -> list[str]:
        """Whatever keeps events from readers. It is called from the API's thread too, and never waits."""
        heartbeat = self._frontend.heartbeat
        found = [
            self._restarting and f"{self._restarting} is starting or stopping",
            self._broker and not self._broker.alive() and "the Kafka broker has stopped",
            *self._monitor.problems,
            self._frontend.link.broken and "the service has lost its place in its topics",
            not self._job.remote and not self._job.alive() and "the Flink job has stopped",
            self._job_trouble,
            not heartbeat.job_answers and (heartbeat.failure or "the job does not answer"),
            heartbeat.lost and "Kafka has lost records, and they are being made up for",
        ]
        return [problem for problem in found if isinstance(problem, str)]

    def _supervise_others(self) -> bool:
        """Gives whether it was time to look at Kafka and the job."""
        if not self._frontend.alive():
            raise JobError("the HTTP server has stopped")
        if not self._frontend.heartbeat.lost:
            self._monitor.seen.unmended = set()
        if self._broker and not self._broker.alive():
            self._restart("the Kafka broker", self._broker.start, f"see {self._broker.log}")
        elif time.monotonic() >= self._next_check:
            self._check()
            self._next_check = time.monotonic() + (_QUICK_CHECK_SECONDS if self._job_trouble else _CHECK_SECONDS)
            return True
        return False

    def _check(self) -> None:
        monitor, seen = self._monitor, self._monitor.seen
        if monitor.check() or (self._frontend.link.broken and not monitor.problems):
            self._frontend.recheck(seen, reopen=True)
        if seen.losses != seen.job_losses:
            self._restart("the Flink job", self._start_job, "Kafka has lost some of its events")
        self._job_trouble = self._job.trouble()
        if self._transactions_due and not self._job_trouble:
            self._abort_transactions()

    def _abort_transactions(self) -> None:
        """A job that was killed under exactly-once delivery left one open, and this job, which has none, leaves it so.

        Its tasks are running, so it has committed those that its checkpoint holds.
        """
        try:
            for name in kafka_transactions.abort_open(self.settings.kafka):
                log.info("aborted the transaction %s, which an earlier job left open", name)
            self._transactions_due = False
        except kafka.Unreachable as error:
            log.warning("%s", error)

    def _start(self, parts: ExitStack) -> None:
        where = self._deployment
        state_dir = where.state_dir.resolve()
        parts.enter_context(folder.claim(state_dir))
        listener = parts.enter_context(closing(bind(where.host, where.port)))
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(where.host, where.host)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        jars = find_jars([maven.FLINK_CONNECTOR], where.jars)
        self._job = KafkaJob(self.settings.kafka.prefix, state_dir, where.parallelism, jars, where.flink_url)
        if not self.settings.kafka.servers:
            broker = Broker(state_dir / "kafka", jars=where.jars)
            log.info("starting Kafka")
            self._broker = parts.enter_context(broker)
            properties = {"transaction.timeout.ms": str(_TRANSACTION_MS), **self.settings.kafka.properties}
            local = replace(self.settings.kafka, servers=broker.address, properties=properties)
            self.settings = replace(self.settings, kafka=local)
        self._monitor = parts.enter_context(closing(TopicMonitor(self.settings.kafka, state_dir)))
        self._monitor.start()

        settings = self.settings.within(self._monitor.facts)
        self._frontend = Frontend(
            listener, self._access, settings, where.parallelism, self.health, self._job, state_dir
        )
        parts.callback(self._frontend.stop)
        self._frontend.start(self._monitor.seen)
        log.info("starting Flink")
        parts.callback(self._stop_job)
        self._start_job()
        self._frontend.recheck(self._monitor.seen)
        self._restarting = None

    def _start_job(self) -> None:
        seen = self._monitor.seen
        settings = self.settings.within(self._monitor.facts)
        self._job.start(settings, adopt=seen.losses == seen.job_losses, new_writer=seen.rolled_back)
        seen.job_losses, seen.rolled_back = seen.losses, False
        self._monitor.save()

    def _stop_job(self) -> None:
        """A last look at the topics notes where the job's final events end."""
        self._job.stop()
        if not self._monitor.problems:
            self._monitor.check()

    def _restart(self, name: str, start: Callable[[], None], cause: str) -> None:
        """If this attempt fails, a later `supervise` makes another. A cluster that is not ours is waited for."""
        if time.monotonic() < self._next_start:
            return
        self._restarting = name
        log.warning("%s is being started again: %s", name, cause)
        try:
            start()
        except (JobError, OSError) as error:
            log.warning("%s", error)
        self._next_start = time.monotonic() + self._pause
        self._pause = min(max(2 * self._pause, 1), _LONGEST_PAUSE_SECONDS)
        self._frontend.recheck(self._monitor.seen)
        self._restarting = None
