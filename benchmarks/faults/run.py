"""The schedule of faults. After each, the run waits until every result equals pyoxigraph's again."""

import random
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from msgspec import Struct

from sparqlwatch.benchmarks.cluster import Cluster
from sparqlwatch.benchmarks.faults.brokers import ThreeBrokers
from sparqlwatch.benchmarks.faults.deployment import Deployment
from sparqlwatch.benchmarks.faults.receiver import Receiver
from sparqlwatch.benchmarks.served import Served

KINDS = ("TaskManager", "broker", "endpoint", "everything", "rollback", "partitions", "topic", "disk", "replica")
"""`everything` is the service, its broker and the whole Flink cluster. `replica` is one of three brokers."""


class Fault(Struct):
    """`recovery` is the seconds from the fault until all results were right again. The counts are totals so far."""

    target: str
    recovery: float
    updates: int
    published: int
    messages: int


def schedule(faults: int, seed: int, kinds: Sequence[str] = KINDS) -> list[str]:
    """Every kind in turn, each round in a new order."""
    chance = random.Random(seed)
    return [kind for _ in range(0, faults, len(kinds)) for kind in chance.sample(kinds, len(kinds))][:faults]


def run(folder: Path, faults: int, seed: int, kinds: Sequence[str] = KINDS) -> Iterator[Fault]:
    """Raises `Violation` for a wrong event, and `JobError` if a recovery does not come.

    The faults of `replica` come last, as they need another deployment.
    """
    planned, last = schedule(faults, seed, kinds), Fault("", 0, 0, 0, 0)
    if on_cluster := [kind for kind in planned if kind != "replica"]:
        with ExitStack() as parts:
            cluster = parts.enter_context(Cluster(folder / "flink", task_managers=2, state_dir=folder / "state"))
            hook = parts.enter_context(Receiver())
            flags = ["--flink", cluster.url, "--parallelism", "2", *hook.flags(folder)]
            deployment = Deployment(parts, parts.enter_context(Served(folder / "state", *flags)), hook, seed)
            ways = {
                "TaskManager": lambda: deployment.task_manager(cluster),
                "broker": deployment.broker,
                "endpoint": deployment.endpoint,
                "everything": lambda: deployment.everything(cluster),
                "rollback": lambda: deployment.rollback(cluster),
                "partitions": deployment.partitions,
                "topic": deployment.deleted_topic,
                "disk": lambda: deployment.full_disk(cluster),
            }
            for last in _suffer(deployment, on_cluster, ways, Fault("", 0, 0, 0, 0)):
                yield last
    if replicas := [kind for kind in planned if kind == "replica"]:
        with ExitStack() as parts:
            brokers = parts.enter_context(ThreeBrokers(folder / "brokers"))
            hook = parts.enter_context(Receiver())
            flags = ["--kafka", brokers.servers, *hook.flags(folder)]
            deployment = Deployment(parts, parts.enter_context(Served(folder / "three", *flags)), hook, seed)
            yield from _suffer(deployment, replicas, {"replica": lambda: deployment.one_of_three(brokers)}, last)


def _suffer(
    deployment: Deployment,
    kinds: list[str],
    ways: Mapping[str, Callable[[], AbstractContextManager[None]]],
    before: Fault,
) -> Iterator[Fault]:
    chance, workload = random.Random(len(kinds)), deployment.workload
    for kind in kinds:
        deployment.churn(chance.randint(5, 30))
        with ways[kind]():
            began = time.monotonic()
            deployment.churn(10)
        deployment.churn(10)
        deployment.catch_up()
        yield Fault(
            kind,
            round(time.monotonic() - began, 1),
            before.updates + workload.updates,
            before.published + workload.published,
            before.messages + deployment.judge.messages,
        )
