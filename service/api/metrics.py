"""`GET /metrics`: the service, its endpoints and its job, for Prometheus."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import get_args

from fastapi import Response
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model.times import parse_instant
from sparqlwatch.service.api.support import Backend, Parts, described, guarded_router
from sparqlwatch.service.schema import QueryState

router = guarded_router()

_MEDIA_TYPE = "text/plain; version=0.0.4"
_LARGEST = {"hot_keys", "window_held_rows", "stream_lag_records", "graph_triples", "bloom_false_positive_ppm"}
"""Gauges of the job, which show their largest value."""
_SUMS = {"bloom_rows_saved", "bloom_bytes_saved"}
"""Totals of the job that may go down."""


class _Collected(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


@router.get("/metrics", response_class=Response, responses={200: described(str, "text/plain")})
async def metrics(backend: Parts) -> Response:
    """Prometheus text. While Flink does not answer, `sparqlwatch_flink_up` is 0 and its metrics are left out."""
    found = [*_of_service(backend), *_of_endpoints(backend), *_of_destinations(backend)]
    try:
        found += await asyncio.to_thread(lambda: list(_of_job(backend.flink, backend.settings.kafka.prefix)))
    except JobError:
        found.append(_gauge("flink_up", "Whether Flink answers and has the job.", 0))
    return Response(generate_latest(_Collected(found)), media_type=_MEDIA_TYPE)


def _of_service(backend: Backend) -> Iterator[Metric]:
    registry = backend.link.registry
    states = Counter(map(registry.state, registry))
    yield _gauge("healthy", "Whether events can reach readers, as in /health.", backend.health().status == "ok")
    yield _labelled(GaugeMetricFamily, "queries", "By state.", "state", {s: states[s] for s in get_args(QueryState)})
    yield _gauge("readers", "Open event streams.", backend.readers)
    yield _gauge("lag_seconds", "From a command to its answer, through Kafka and the job.", backend.lag())
    yield CounterMetricFamily("sparqlwatch_losses", "Times that Kafka and the job disagreed.", backend.link.losses)


def _of_endpoints(backend: Backend) -> Iterator[Metric]:
    reports = backend.link.registry.endpoints
    live = {url: report.state == "live" for url, report in reports.items()}
    yield _labelled(GaugeMetricFamily, "endpoint_up", "Whether its polls succeed.", "endpoint", live)
    for kind, field in (
        (GaugeMetricFamily, "clauses"),
        (CounterMetricFamily, "polls"),
        (CounterMetricFamily, "failures"),
    ):
        values = {url: getattr(report, field) for url, report in reports.items()}
        yield _labelled(kind, f"endpoint_{field}", f"Its {field}, as in /endpoints.", "endpoint", values)


def _of_destinations(backend: Backend) -> Iterator[Metric]:
    infos, now = backend.destinations(), time.time()
    gauge, counter = GaugeMetricFamily, CounterMetricFamily
    waits = [max(now - parse_instant(each.waiting_since) / 1000, 0) if each.waiting_since else 0 for each in infos]
    for kind, name, meaning, values in (
        (gauge, "up", "Whether it takes what it is sent.", [each.state == "live" for each in infos]),
        (gauge, "lag_seconds", "The age of its oldest event that waits.", waits),
        (counter, "events", "That were delivered.", [each.delivered for each in infos]),
        (counter, "failures", "Attempts that failed.", [each.failures for each in infos]),
    ):
        by_name = {each.name: float(value) for each, value in zip(infos, values, strict=True)}
        yield _labelled(kind, f"destination_{name}", meaning, "destination", by_name)


def _of_job(flink: FlinkApi | None, name: str) -> Iterator[Metric]:
    if flink is None or (job := flink.live_job(name)) is None:
        raise JobError("there is no job")
    checkpoints, own = flink.call(f"/jobs/{job}/checkpoints"), flink.metrics(job)
    yield _gauge("flink_up", "Whether Flink answers and has the job.", 1)
    for outcome in ("completed", "failed", "restored"):
        count = checkpoints["counts"][outcome]
        yield CounterMetricFamily(f"sparqlwatch_checkpoints_{outcome}", "Since the job was submitted.", count)
    if last := checkpoints["latest"]["completed"]:
        age = max(time.time() - last["latest_ack_timestamp"] / 1000, 0)
        yield _gauge("checkpoint_age_seconds", "Since the last checkpoint completed.", age)
        yield _gauge("checkpoint_duration_seconds", "Of the last checkpoint.", last["end_to_end_duration"] / 1000)
        yield _gauge("checkpoint_written_bytes", "What the last checkpoint added.", last["checkpointed_size"])
        yield _gauge("state_bytes", "All that the last checkpoint holds.", last["state_size"])
    staleness = max((value["max"] for value in own.pop("staleness_ms", ())), default=0) / 1000
    yield _gauge("staleness_seconds", "The age of the oldest answer of any clause.", staleness)
    for metric, values in sorted({"stream_lag_records": [], **own}.items()):
        total, meaning = sum(value["sum"] for value in values), f"The job's metric {metric}."
        if metric in _LARGEST:
            yield _gauge(metric, meaning, max((value["max"] for value in values), default=0))
        elif metric in _SUMS:
            yield _gauge(metric, meaning, total)
        else:
            yield CounterMetricFamily(f"sparqlwatch_{metric}", meaning, total)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"sparqlwatch_{name}", meaning, value)


def _labelled(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
    label: str,
    values: Mapping[str, float],
) -> Metric:
    family = kind(f"sparqlwatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
