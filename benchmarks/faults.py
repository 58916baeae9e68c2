"""A fault run: data changes and events are published while parts of a real deployment are killed.

After each fault the run waits until every result equals pyoxigraph's again, and checks all events so far.
"""

import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, get_args

from msgspec import Struct

from sparqlwatch.benchmarks.cluster import Cluster
from sparqlwatch.benchmarks.fault_workload import Workload
from sparqlwatch.benchmarks.served import Changes, Served, wait_for
from sparqlwatch.datasets.oxigraph import Oxigraph

Target = Literal["TaskManager", "broker", "endpoint", "everything"]
"""`everything` is the service, its broker and the whole Flink cluster."""
_RECOVERY_SECONDS = 300


class Fault(Struct):
    """`recovery` is the seconds from the kill until all results were right again. The counts are totals so far."""

    target: Target
    recovery: float
    updates: int
    published: int
    messages: int


def schedule(faults: int, seed: int) -> list[Target]:
    """Every target in turn, each round in a new order."""
    chance, targets = random.Random(seed), get_args(Target)
    return [target for _ in range(0, faults, len(targets)) for target in chance.sample(targets, len(targets))][:faults]


def run(folder: Path, faults: int, seed: int) -> Iterator[Fault]:
    """Raises `Violation` for a wrong event, and `JobError` if a recovery does not come."""
    with ExitStack() as parts:
        endpoints = [parts.enter_context(Oxigraph(durable=True)) for _ in range(2)]
        cluster = parts.enter_context(Cluster(folder / "flink", task_managers=2))
        service = parts.enter_context(Served(folder / "state", "--flink", cluster.url, "--parallelism", "2"))
        deployment = _Deployment(endpoints, cluster, service, parts.enter_context(Changes(service.kafka)), seed)
        stop = threading.Event()
        parts.callback(stop.set)
        threading.Thread(target=deployment.workload.publish_until, args=(service.client, stop), daemon=True).start()
        deployment.catch_up()
        yield from map(deployment.suffer, schedule(faults, seed))


class _Deployment:
    def __init__(
        self, endpoints: list[Oxigraph], cluster: Cluster, service: Served, changes: Changes, seed: int
    ) -> None:
        self._endpoints, self._cluster, self._service, self._changes = endpoints, cluster, service, changes
        self._random, self._updates = random.Random(seed), 0
        self.workload = Workload([endpoint.url for endpoint in endpoints], seed)
        self._churn(60)
        self.workload.register(service.client)

    def suffer(self, target: Target) -> Fault:
        self._churn(self._random.randint(5, 30))
        killed = time.monotonic()
        revive = self._kill(target)
        self._churn(10)
        revive()
        self._churn(10)
        self.catch_up()
        messages = sum(map(len, self._changes.events.values()))
        return Fault(target, round(time.monotonic() - killed, 1), self._updates, self.workload.published, messages)

    def catch_up(self) -> None:
        wanted = self.workload.published + 3
        wait_for(self._service.serving, _RECOVERY_SECONDS, "the service to answer")
        wait_for(lambda: self._caught_up(wanted), _RECOVERY_SECONDS, "the results to be right")

    def _caught_up(self, published: int) -> bool:
        time.sleep(0.5)  # The check reads every event, and must leave the processors to the job.
        return self.workload.caught_up(self._changes.events, published)

    def _kill(self, target: Target) -> Callable[[], None]:
        """Gives what brings it back. The service restarts its own broker."""
        victim = self._random.randrange(2)
        match target:
            case "TaskManager":
                self._cluster.kill_task_manager(victim)
                return self._cluster.start
            case "broker":
                self._service.kill_broker()
                return lambda: None
            case "endpoint":
                self._endpoints[victim].stop()
                return self._endpoints[victim].start
            case "everything":
                self._cluster.kill()
                self._service.kill()
                return self._restart

    def _restart(self) -> None:
        self._cluster.start()
        self._service.launch()

    def _churn(self, updates: int) -> None:
        for _ in range(updates):
            number = self._random.choice([n for n, endpoint in enumerate(self._endpoints) if endpoint.child])
            self._endpoints[number].update(self.workload.change(number))
            self._updates += 1
            time.sleep(0.05)
