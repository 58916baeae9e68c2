"""One topic of several partitions and one query, on more subtasks and more TaskManagers."""

import time
from collections import Counter
from typing import TypeAlias
from urllib.parse import quote

from sparqlwatch.benchmarks.report import Figures
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model.settings import KafkaSettings

PARTITIONS = 8
METHOD = (
    f"The star query on one topic of {PARTITIONS} partitions, which take the events in turn. `subtasks` runs at that"
    " parallelism in one JVM, and gives the largest share of one subtask in the metric `cpu_microseconds` of all"
    " operators. The others run on a standalone cluster whose TaskManagers have one slot each. They share the machine's"
    " cores with the JobManager, the broker and the consumer."
)
Usage: TypeAlias = Counter[tuple[str, str]]
_METRICS_REFRESH = 1.5


def usage(api: FlinkApi) -> Usage:
    """Processor time so far, by operator and subtask. Asking makes Flink fetch its metrics, for the next who asks."""
    job, used = f"/jobs/{api.live_job(KafkaSettings().prefix)}", Usage()
    vertices = api.call(job)["vertices"]
    for _ in range(2):
        api.call(f"{job}/vertices/{vertices[0]['id']}/metrics")
        time.sleep(_METRICS_REFRESH)
    for vertex in vertices:
        path = f"{job}/vertices/{vertex['id']}/metrics"
        if names := [quote(each["id"]) for each in api.call(path) if each["id"].endswith(".cpu_microseconds")]:
            for each in api.call(f"{path}?get={','.join(names)}"):
                used[vertex["name"], each["id"].partition(".")[0]] = int(each["value"])
    return used


def shares(used: Usage) -> Figures:
    [((operator, _), most)] = used.most_common(1)
    by_slot: Counter[str] = Counter()
    for (_, subtask), microseconds in used.items():
        by_slot[subtask] += microseconds
    return {
        "busiest subtask": operator,
        "its share %": 100 * most / used.total(),
        "busiest slot %": 100 * max(by_slot.values()) / used.total(),
    }
