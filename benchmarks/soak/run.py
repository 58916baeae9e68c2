"""A soak run: the cost of a service at rest and with one changing row, the churn, and the cost with large state."""

import itertools
import os
import queue
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import median

from msgspec import Struct

from sparqlwatch.benchmarks.served import Changes, Served
from sparqlwatch.benchmarks.soak.slopes import Slope, slope
from sparqlwatch.benchmarks.soak.workload import Churn
from sparqlwatch.datasets.oxigraph import Oxigraph
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model.events import Event

_RETENTION = '[kafka]\nchanges_retention = "2m"\nstream_retention = "2m"\n'
"""Topics grow until their retention is reached, which by default takes a week."""
_WARM_UP_SHARE = 1 / 3
"""Of the churn. Caches and topics fill up in it, and slopes are of the rest."""
_MOST_SAMPLES, _LEAST_SAMPLES = 360, 6
_COST_SECONDS = 60
_LARGE_ROWS = 250_000
"""A run that measures costs for less than `_COST_SECONDS` has fewer."""
_PROBE = "probe"


class Cost(Struct):
    """Of the service, the broker and Flink together."""

    seconds: float
    percent_of_a_core: float
    written_mb_a_minute: float


class Soak(Struct):
    at_rest: Cost
    one_row: Cost
    large_state: Cost
    large_rows: int
    rounds: int
    samples: list[dict[str, float]]
    slopes: dict[str, Slope]


class _Probe:
    """A query of one row, and the time from each change of it to the event at a Kafka consumer."""

    def __init__(self, endpoint: Oxigraph) -> None:
        self._endpoint, self._values = endpoint, itertools.count()
        self._seen: queue.SimpleQueue[float] = queue.SimpleQueue()

    def on_event(self, event: Event) -> None:
        if event.query == _PROBE and event.kind == "change":
            self._seen.put(time.monotonic())

    def latency(self) -> float:
        self._endpoint.update(f"DELETE WHERE {{ <a:s> <a:p> ?o }}; INSERT DATA {{ <a:s> <a:p> {next(self._values)} }}")
        changed = time.monotonic()
        try:
            return self._seen.get(timeout=120) - changed
        except queue.Empty:
            raise JobError("a change did not arrive in 120 s") from None


def run(folder: Path, seconds: float, seed: int, say: Callable[[str], None]) -> Soak:
    (folder / "soak.toml").write_text(_RETENTION)
    brief = min(_COST_SECONDS, seconds / 4)
    with ExitStack() as parts:
        endpoint = parts.enter_context(Oxigraph(durable=True))
        service = parts.enter_context(Served(folder / "state", "--config", str(folder / "soak.toml")))
        say("measuring the service at rest")
        time.sleep(brief)  # Java is still compiling.
        at_rest = _cost(service, brief, lambda: None)
        say("measuring it with one row that changes every second")
        probe = _Probe(endpoint)
        parts.enter_context(Changes(service.kafka, probe.on_event))
        service.client.add(_PROBE, "SELECT ?o { <a:s> <a:p> ?o }", endpoint=endpoint.url, every="200ms")
        service.client.result(_PROBE)
        one_row = _cost(service, brief, probe.latency)
        churn = Churn(service.client, endpoint, seed)
        rounds, samples = _churn(service, churn, probe, seconds, say)
        churn.end()
        rows = round(_LARGE_ROWS * brief / _COST_SECONDS)
        say(f"measuring it with one changing row among {rows:,}")
        large_state = _cost_with_large_state(service, endpoint, probe, rows, brief)
    settled = samples[int(len(samples) * _WARM_UP_SHARE) :]
    times = [sample["s"] for sample in settled]
    slopes = {name: slope(times, [sample[name] for sample in settled]) for name in samples[0] if name != "s"}
    return Soak(at_rest, one_row, large_state, rows, rounds, samples, slopes)


def _churn(
    service: Served, churn: Churn, probe: _Probe, seconds: float, say: Callable[[str], None]
) -> tuple[int, list[dict[str, float]]]:
    began, rounds = time.monotonic(), 0
    samples: list[dict[str, float]] = []
    latencies: list[float] = []
    with ThreadPoolExecutor(2) as pool:
        while (elapsed := time.monotonic() - began) < seconds or len(samples) < _LEAST_SAMPLES:
            latency, visit = pool.submit(probe.latency), pool.submit(churn.visit)
            churn.round()
            latencies.append(latency.result())
            visit.result()
            rounds += 1
            if elapsed >= len(samples) * seconds / _MOST_SAMPLES:
                samples.append({"s": round(elapsed, 1), **_sample(service), "latency ms": 1000 * median(latencies)})
                latencies = []
                if len(samples) % 30 == 1:
                    say(", ".join(f"{name} {value:,.0f}" for name, value in samples[-1].items()))
            time.sleep(max(began + elapsed + 1 - time.monotonic(), 0))
    return rounds, samples


def _cost_with_large_state(service: Served, endpoint: Oxigraph, probe: _Probe, rows: int, seconds: float) -> Cost:
    """The probe's row is also one of a large answer, which a join indexes."""
    endpoint.add("".join(f'<a:item{number}> <a:p> "value {number}" .\n' for number in range(rows)).encode())
    joined = f"SERVICE <{endpoint.url}> {{ ?item <a:p> ?value }} SERVICE <{endpoint.url}> {{ <a:s> <a:p> ?value }}"
    service.client.add("large", f"SELECT * {{ {joined} }}", every="5s", bind="off")
    service.client.result("large")
    _cost(service, seconds, probe.latency)  # The rows themselves are still being written.
    return _cost(service, seconds, probe.latency)


def _cost(service: Served, seconds: float, each_second: Callable[[], object]) -> Cost:
    def totals() -> tuple[float, int]:
        processes = service.processes()
        return sum(sum(p.cpu_times()[:2]) for p in processes), sum(p.io_counters().write_bytes for p in processes)

    began, before = time.monotonic(), totals()
    for second in range(1, max(round(seconds), 1) + 1):
        each_second()
        time.sleep(max(began + second - time.monotonic(), 0))
    after, took = totals(), time.monotonic() - began
    return Cost(round(took), 100 * (after[0] - before[0]) / took, (after[1] - before[1]) / 1e6 * 60 / took)


def _sample(service: Served) -> dict[str, float]:
    processes, flink = service.processes(), FlinkApi(service.flink)
    checkpoint = flink.call(f"/jobs/{flink.live_job(service.kafka.prefix)}/checkpoints")["latest"]["completed"]
    topics = _megabytes(service.state_dir / "kafka")
    return {
        "memory MB": sum(process.memory_full_info().pss for process in processes) / 1e6,
        "Kafka's disk MB": topics,
        "other disk MB": _megabytes(service.state_dir) - topics,
        "checkpoint kB": checkpoint["state_size"] / 1e3,
        "threads": sum(process.num_threads() for process in processes),
        "open files": sum(process.num_fds() for process in processes),
    }


def _megabytes(folder: Path) -> float:
    """On the disk. Kafka's index files are mostly holes."""
    blocks = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                blocks += os.stat(os.path.join(parent, name)).st_blocks
    return blocks * 512 / 1e6
