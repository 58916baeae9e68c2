"""One replay of a stream through sparqlwatch: from a file or from Kafka."""

import time
import uuid
from collections.abc import Sequence
from contextlib import closing
from typing import Any
from urllib.parse import quote

import msgspec
from msgspec.structs import replace

from sparqlwatch.benchmarks.session import Session
from sparqlwatch.benchmarks.streams.baselines import Run, delivered
from sparqlwatch.benchmarks.streams.workload import IRI, Query, Stream
from sparqlwatch.benchmarks.suite import Miss
from sparqlwatch.connectors import kafka
from sparqlwatch.jobs.embedded import EmbeddedJob
from sparqlwatch.jobs.graph import OPERATORS
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model import commands
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import parse_instant
from sparqlwatch.operators.runtime.stage import Stage

_METRICS_REFRESH = 1.1


class _Head(msgspec.Struct):
    kind: str
    state: str | None = None
    message: str | None = None


_head = msgspec.json.Decoder(_Head).decode


def from_file(job: EmbeddedJob, stream: Stream, query: Query, patience: float, **options: Any) -> Run:
    """Timed from the registration to the `closed` event."""
    add, messages = registration(stream, query, options), list[bytes]()
    began = time.monotonic()
    job.send(add)
    while time.monotonic() - began < patience:
        if (record := job.receive(0.5)) and closes(record[0], record[2], messages):
            seconds = time.monotonic() - began
            job.send(commands.Remove(add.registration.query))
            return Run(seconds, delivered(messages))
    raise Miss(f"the file was not read in {patience:.0f} s")


def from_kafka(session: Session, stream: Stream, queries: Sequence[Query], partitions: int = 1) -> list[Run]:
    """They have one window, on one topic. Timed from the commit of the events to each one's last window."""
    session.clear()
    with closing(kafka.admin(session.served.kafka)) as admin:
        topic = f"bench-{uuid.uuid4().hex[:8]}"
        admin.create_topics({topic: {"num_partitions": partitions, "replication_factor": 1}})
        admin.wait_for_topics([topic], timeout_ms=30_000)
    texts = {f"q{number}": query.windowed() for number, query in enumerate(queries)}
    session.register(texts, texts, stream={IRI: f"kafka:{topic}"}, stream_format=stream.syntax)
    end, tallies = queries[0].ends(stream)[-1], session.tallies
    values = [*(event for _, event in stream.events), *[stream.closer(end)] * partitions]
    began = session.release(topic, values, partitions)
    session.wait(tallies, lambda tally: tally.window_end and parse_instant(tally.window_end) == end, "the last window")
    return [Run(tally.latest - began, delivered(tally.messages or ())) for tally in tallies.values()]


def shuffled_bytes(job: EmbeddedJob) -> int:
    """Those sent to the join so far, and the filters'. Asking makes Flink fetch its metrics, for the next who asks."""
    api = job.api
    job_path = f"/jobs/{(name := api.call('/jobs/overview')['jobs'][0]['jid'])}"
    join = next(each for each in api.call(job_path)["vertices"] if OPERATORS[Stage.JOIN].title in each["name"])
    path = f"{job_path}/vertices/{join['id']}/subtasks/metrics"
    time.sleep(_METRICS_REFRESH)
    api.call(path)
    time.sleep(_METRICS_REFRESH / 2)
    names = [each["id"] for each in api.call(path) if each["id"].endswith(".sparqlwatch.bytes_in")]
    if len(names) != 1:
        raise Miss(f"Flink shows {len(names)} metrics named bytes_in for the join")
    return int(api.call(f"{path}?get={quote(names[0])}")[0]["sum"] + api.metric(name, "bloom_filter_bytes"))


def registration(stream: Stream, query: Query, options: dict[str, Any]) -> commands.Add:
    given = Options(stream={IRI: str(stream.path)}, **options)
    prepared = prepare(uuid.uuid4().hex[:8], query.windowed(), given, Settings(), parallelism=1, local=True)
    return commands.Add(replace(prepared.registration, close_at_end=True))


def closes(channel: Channel | None, value: bytes | None, messages: list[bytes]) -> bool:
    """Keeps an event in `messages`, and tells whether it is the `closed` that follows them."""
    if channel is Channel.DEAD_LETTERS:
        raise Miss(f"a dead letter: {value!r}")
    if channel is not Channel.CHANGES or value is None:
        return False
    head = _head(value)
    if head.state == "error":
        raise Miss(f"the query failed: {head.message}")
    if head.kind != "closed":
        messages.append(value)
    return head.kind == "closed" and bool(messages)
