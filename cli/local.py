"""Queries on an embedded Flink cluster, for the commands that need no service."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence

import msgspec
from msgspec.structs import replace

from sparqlwatch.cli.console import harmless, say
from sparqlwatch.cli.inputs import QueryText
from sparqlwatch.cli.pipes import Pipes
from sparqlwatch.cli.printer import Header, read_header
from sparqlwatch.jobs.embedded import EmbeddedJob
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.prepare import Prepared, prepare
from sparqlwatch.model import commands
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import OWN_SOURCE
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.options import Options
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.reports import Channel, DeadLetter, EndpointReport
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_settings import StreamProgress
from sparqlwatch.model.topics import KAFKA, topic_of
from sparqlwatch.operators.runtime.dead_letters import INTERNAL_ERROR

_SHOWN_LETTERS = 100
_FINISH = "finish/"
_PROGRESS_SECONDS = 10
"""Between lines of progress, when standard error is not a terminal."""


def plan(
    query: QueryText, options: Options, settings: Settings, *, history: bool = False, draft: bool = False
) -> Prepared:
    with query.blamed():
        prepared = prepare(
            query.id,
            query.text,
            options,
            settings,
            parallelism=options.parallelism or 1,
            local=True,
            history=history,
            draft=draft,
        )
    for warning in prepared.warnings:
        say(f"{query.path}: warning: {warning}")
    return prepared


def plan_all(
    queries: Sequence[QueryText], options: Sequence[Options], settings: Settings, pipes: Pipes, time_passes: bool
) -> list[commands.Add]:
    """The commands for queries that run together, each with its own options."""
    pairs = list(zip(queries, options, strict=True))
    for query, own in pairs:
        pipes.note_output(query, own, settings)
    registrations = [plan(query, pipes.located(own), settings).registration for query, own in pairs]
    pipes.connect(registrations)
    check_topics(registrations, settings)
    adds = finite(registrations, time_passes)
    for query, add in zip(queries, adds, strict=True):
        with query.blamed():
            commands.encode(add)
    return adds


def finite(registrations: Sequence[Registration], time_passes: bool = False) -> list[commands.Add]:
    """Commands by which each query closes when its input ends, and nothing is read before all its readers wait.

    With `time_passes`, the present is an input too, which never ends.
    """
    readers = Counter(stream for registration in registrations for stream in set(_read_by(registration)))

    def awaiting(stream: Stream) -> Stream:
        return stream if topic_of(stream.location) else replace(stream, readers=readers[stream])

    adds = []
    for registration in registrations:
        plan = registration.plan
        feed = plan.feed and replace(plan.feed, stream=replace(plan.feed.stream, readers=readers[plan.feed.stream]))
        plan = replace(plan, streams=tuple(map(awaiting, plan.streams)), feed=feed)
        ends = bool(plan.streams) or not (time_passes and plan.follows_time)
        adds.append(commands.Add(replace(registration, plan=plan, close_at_end=ends)))
    return adds


def _read_by(registration: Registration) -> tuple[Stream, ...]:
    plan = registration.plan
    return (*plan.streams, plan.feed.stream) if plan.feed else plan.streams


def check_topics(registrations: Sequence[Registration], settings: Settings) -> None:
    streams = {stream for registration in registrations for stream in _read_by(registration)}
    topics = {topic: stream.iri for stream in streams if (topic := topic_of(stream.location))}
    if not topics:
        return
    if not settings.kafka.servers:
        if min(topics.values()).startswith(KAFKA):
            raise UserError(f"--changes {min(topics.values())} needs --kafka HOST:PORT")
        raise UserError(f"the stream {min(topics.values())} needs --stream IRI=FILE, or else --kafka HOST:PORT")
    from sparqlwatch.connectors import kafka

    with kafka.consumer(settings.kafka) as consumer:
        if missing := topics.keys() - consumer.topics():
            raise UserError(f"Kafka has no topic {min(missing)}, for the stream {topics[min(missing)]}")


class Session:
    """Follows queries until each has closed or failed. All that is not an event goes to standard error."""

    def __init__(self, job: EmbeddedJob, adds: Sequence[commands.Add], pipes: Pipes) -> None:
        self._job, self._pipes = job, pipes
        self._open = {add.registration.query for add in adds}
        self.failures: dict[str, str] = {}
        self._letters = 0
        self._unfinished: set[str] = set()
        self._fetched: dict[str, Callable[[str], None]] = {}
        self._warned: dict[str, str | None] = {}
        self._progressed = time.monotonic()
        for add in adds:
            job.send(add)
        job.send(commands.Ping("serving"))

    def finish(self, query: str, then: Callable[[str], None]) -> None:
        """Stop following it, once all that the job has made for it so far has come."""
        if query not in self._fetched:
            self._fetched[query] = then
            self._unfinished.add(query)
            self._job.send(commands.Fetch(query, f"{_FINISH}{query}"))

    def messages(self, on_serving: Callable[[], None] = lambda: None) -> Generator[bytes, None, None]:
        try:
            # Dead letters take another way than events do, and may come a moment after the last of those.
            while (record := self._job.receive(0.25)) or self._open or self._unfinished:
                channel, key, value = record or (None, "", None)
                if value is None:
                    continue
                if channel is None:
                    self._pipes.write(key, value)
                elif channel == Channel.CHANGES:
                    self._note(read_header(value))
                    yield value
                elif channel == Channel.REPLIES and key.startswith(_FINISH):
                    self._fetched[query := key.removeprefix(_FINISH)](query)
                    self._open.discard(query)
                    self._unfinished.discard(query)
                elif channel == Channel.REPLIES:
                    on_serving()
                elif channel == Channel.DEAD_LETTERS:
                    self._show_letter(msgspec.json.decode(value, type=DeadLetter))
                elif key.startswith("stream/"):
                    self._show_progress(msgspec.json.decode(value, type=StreamProgress))
                elif key.startswith("endpoint/"):
                    self._show_endpoint(msgspec.json.decode(value, type=EndpointReport))
        finally:
            if self._letters:
                say(f"{self._letters:,} of the input's records were set aside")

    def _note(self, header: Header) -> None:
        if header.state == "error":
            source = None if header.source == OWN_SOURCE else header.source
            self.failures[header.query] = ": ".join(filter(None, (source, header.message)))
        if header.state == "error" or header.kind == "closed":
            self._open.discard(header.query)
            self._pipes.end(header.query)

    def _show_letter(self, letter: DeadLetter) -> None:
        if letter.reason.startswith(INTERNAL_ERROR):
            raise JobError(letter.reason)
        self._letters += 1
        if self._letters <= _SHOWN_LETTERS:
            excerpt = harmless(" ".join(letter.record[:400].split())[:160])
            say(f"dead letter from {letter.source}: {letter.reason}\n  {excerpt}")
        elif self._letters == _SHOWN_LETTERS + 1:
            say("further dead letters are only counted")

    def _show_endpoint(self, report: EndpointReport) -> None:
        """Failures are events already."""
        if report.state != "failing" and report.message and not self._warned.get(report.endpoint):
            say(f"warning: {report.endpoint}: {report.message}")
            self._warned[report.endpoint] = report.message

    def _show_progress(self, progress: StreamProgress) -> None:
        if progress.note and not self._warned.get(progress.stream):
            say(f"warning: {progress.stream}: {progress.note}")
            self._warned[progress.stream] = progress.note
        share = f"{progress.bytes_read / progress.bytes_total:.0%}, " if progress.bytes_total else ""
        text = f"{progress.stream}: {share}{progress.events:,} events, {progress.triples:,} triples"
        if progress.ended or (not sys.stderr.isatty() and time.monotonic() > self._progressed + _PROGRESS_SECONDS):
            self._progressed = time.monotonic()
            say(text)
        elif sys.stderr.isatty():
            print(f"\r\x1b[K{harmless(text)[-79:]}\r", end="", file=sys.stderr, flush=True)
