"""What the service knows of queries and endpoints: a cache of the commands and status topics, and no more."""

import logging
import re
from bisect import bisect_right
from collections.abc import Iterator
from typing import Any, Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from sortedcontainers import SortedDict

from sparqlwatch.model import commands
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.output_streams import Flow, flow_of
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.reports import EndpointReport, QueryReport
from sparqlwatch.model.secrets import mask, secrets_in
from sparqlwatch.model.topics import DEFAULT_PREFIX, KAFKA, stream_topic
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.follower import Record, Signal
from sparqlwatch.service.schema import Definition, QueryInfo, QueryPage, QueryState

log = logging.getLogger(__name__)
_SERVICE = re.compile(r"SERVICE\s*+(?:SILENT\s*+)?<([^<>\s]*+)>", re.IGNORECASE)


class Registered(Struct, frozen=True, gc=False):
    """`definition` is JSON, and lacks the content of documents. That stays in the commands topic, at `offset`.

    The offset is None if the topic has lost the record.
    """

    id: str
    epoch: str
    kind: Literal["result", "window", "subscription"]
    variables: tuple[str, ...]
    definition: bytes
    digest: str
    offset: int | None
    report: Literal["changes", "istream", "dstream", "rstream"] = "changes"
    secret_urls: tuple[str, ...] = ()
    """Its endpoints and feeds that have a key in their URL. No caller is shown those keys."""
    is_fed: bool = False
    """Whether it reads a live graph and polls nothing, so that its first report comes once the feed is being read."""
    to: tuple[str, ...] = ()

    @property
    def can_be_folded(self) -> bool:
        return self.kind != "subscription" and self.report in ("changes", "rstream")


def plain_definition(definition: Definition) -> dict[str, Any]:
    plain: dict[str, Any] = msgspec.to_builtins(definition)
    return plain


class Registry:
    def __init__(self, prefix: str = DEFAULT_PREFIX) -> None:
        self._prefix = prefix
        self.flows: dict[str, Flow] = {}
        """Of the queries that write a stream."""
        self._queries: dict[str, Registered] = SortedDict()
        self._reports: dict[str, QueryReport] = {}
        self.endpoints: dict[str, EndpointReport] = {}
        self.offset = -1
        """Of the last command that was read."""
        self.finished: set[bytes] = set()
        """The keys of the commands topic that need a tombstone."""
        self.incomplete = False
        """Kafka has lost commands, and the job has not yet given them back."""
        self.changed = Signal()

    def __iter__(self) -> Iterator[Registered]:
        return iter(self._queries.values())

    def __len__(self) -> int:
        return len(self._queries)

    def get(self, query_id: str) -> Registered | None:
        return self._queries.get(query_id)

    def require(self, query_id: str) -> Registered:
        if (found := self.get(query_id)) is None:
            self.require_complete()
            raise ServiceError(404, f"there is no query {query_id[:200]!r}")
        return found

    def require_complete(self) -> None:
        if self.incomplete:
            raise ServiceError(503, "Kafka has lost commands, and the queries are being restored from the job")

    def adopt(self, fresh: "Registry") -> None:
        """Take what a new reading of the topics has found. A query that they have lost stays, with no offset."""
        for query in self:
            if not fresh.is_current(query):
                fresh._queries[query.id] = replace(query, offset=None)
                self.incomplete = True
        self._queries, self.offset, self.finished = fresh._queries, fresh.offset, fresh.finished
        self.flows = {name: flow for name, flow in (self.flows | fresh.flows).items() if name in self._queries}
        self._reports |= fresh._reports
        self.endpoints |= fresh.endpoints
        self.changed.notify()

    def is_current(self, query: Registered) -> bool:
        found = self.get(query.id)
        return found is not None and found.epoch == query.epoch

    def report(self, query: Registered) -> QueryReport | None:
        report = self._reports.get(query.id)
        return report if report and report.epoch == query.epoch else None

    def state(self, query: Registered) -> QueryState:
        return report.state if (report := self.report(query)) else "pending"

    async def reported(self, query: Registered, seconds: float | None) -> bool:
        """Wait until the job has reported on this registration, or it is gone."""
        return await self.changed.wait(lambda: self.report(query) or not self.is_current(query), seconds)

    def info(self, query: Registered) -> QueryInfo:
        report = self.report(query)
        options = msgspec.json.decode(query.definition)
        for url in query.secret_urls:
            texts = ("query", "endpoint", "changes")
            options |= {name: options[name].replace(url, mask(url)) for name in texts if name in options}
            if "stream" in options:
                options["stream"] = {name: mask(place) for name, place in options["stream"].items()}
        return QueryInfo(
            id=query.id,
            state=self.state(query),
            kind=query.kind,
            vars=list(query.variables),
            query=str(options.pop("query", "")),
            options=options,
            report=query.report,
            source=mask(report.source) if report and report.source else None,
            message=report.message if report else None,
        )

    def page(self, after: str, limit: int, contains: str = "", state: QueryState | None = None) -> QueryPage:
        ids, contains = list(self._queries), contains.lower()
        if contains:
            ids = [name for name in ids if contains in name.lower()]
        if state:
            ids = [name for name in ids if self.state(self._queries[name]) == state]
        start = bisect_right(ids, after)
        found = [self.info(self._queries[name]) for name in ids[start : start + limit]]
        return QueryPage(found, len(ids), found[-1].id if start + limit < len(ids) else None)

    def on_commands(self, records: list[Record]) -> None:
        for record in records:
            self.offset = record.offset
            try:
                command = None if record.value is None else commands.decode(record.value)
                if command and commands.is_final(command):
                    self.finished.add(record.key)
                else:
                    self.finished.discard(record.key)
                if isinstance(command, commands.Add):
                    self._queries[command.registration.query] = _registered(command, record.offset)
                    self.flows.pop(command.registration.query, None)
                    if flow := output_flow(command.registration, self._prefix):
                        self.flows[flow.query] = flow
                elif isinstance(command, commands.Remove):
                    self.flows.pop(command.query, None)
                    self._queries.pop(command.query, None)
            except (UserError, RecursionError) as error:
                log.warning("skipped record %d of %s: %s", record.offset, record.topic, error)
        self.changed.notify()

    def on_status(self, record: Record) -> None:
        kind, _, name = record.key.decode(errors="replace").partition("/")
        if kind not in ("query", "endpoint"):
            return
        reports: dict[str, Any] = self._reports if kind == "query" else self.endpoints
        if record.value is None:
            reports.pop(name, None)
        else:
            reports[name] = msgspec.json.decode(record.value, type=QueryReport if kind == "query" else EndpointReport)


def output_flow(registration: Registration, prefix: str) -> Flow | None:
    stream = registration.output_stream
    return flow_of(registration, KAFKA + stream_topic(stream, prefix)) if stream else None


def _registered(add: commands.Add, offset: int) -> Registered:
    registration, light = add.registration, dict(add.definition)
    for name in ("data", "catalog"):
        if isinstance(documents := light.get(name), list):
            light[name] = [{**document, "content": ""} for document in documents if isinstance(document, dict)]
    plan = registration.plan
    urls = [source.endpoint for source in plan.inputs if isinstance(source, Clause)]
    polls, places = bool(urls), light.get("stream")
    urls += places.values() if isinstance(places, dict) else ()
    urls += [light.get("endpoint"), light.get("changes"), *_SERVICE.findall(str(light.get("query")))]
    return Registered(
        registration.query,
        registration.epoch,
        "subscription" if plan.is_subscription else "window" if plan.streams else "result",
        registration.variables,
        msgspec.json.encode(light),
        fingerprint(add.definition),
        offset,
        registration.report,
        tuple({url: None for url in urls if isinstance(url, str) and secrets_in(url)}),
        bool(plan.feed) and not polls,
        registration.to,
    )
