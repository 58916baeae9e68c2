"""Turns definitions into commands, within the service's limits."""

import asyncio
import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import msgspec

from sparqlwatch.connectors import kafka, kafka_topics
from sparqlwatch.jobs.prepare import Prepared, prepare
from sparqlwatch.model import commands
from sparqlwatch.model.destinations import ID
from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.locations import source_of
from sparqlwatch.model.output_streams import Flow, refuse_cycles
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.settings import KafkaSettings, Settings
from sparqlwatch.model.topics import topic_of
from sparqlwatch.service.definitions import read_definition
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.kafka.producers import TIMEOUT_SECONDS
from sparqlwatch.service.kafka.registry import Registered, output_flow, plain_definition
from sparqlwatch.service.schema import Definition, Explanation, Outcome, Problem, check_id

TOPIC_SECONDS = 5
"""After this time, a stream's topic is looked at again before it is used: it may have been deleted or changed."""


class _Planned(NamedTuple):
    id: str
    digest: str
    key: str
    command: bytes
    topics: set[str]
    warnings: list[str]
    flow: Flow | None
    to: tuple[str, ...]


class RateLimit:
    """A token bucket that starts full."""

    def __init__(self, per_second: int, burst: int) -> None:
        self._rate, self._burst = per_second, burst
        self._tokens, self._time = float(burst), time.monotonic()

    def take(self, tokens: int) -> None:
        now = time.monotonic()
        self._tokens, self._time = min(self._burst, self._tokens + (now - self._time) * self._rate), now
        if tokens > self._tokens:
            wait = math.ceil((tokens - self._tokens) / self._rate)
            raise ServiceError(429, f"the limit is {self._rate:,} registrations a second: try again in {wait} s")
        self._tokens -= tokens


def problem(error: Exception) -> tuple[int, Problem]:
    """The HTTP status and body for a refusal."""
    if isinstance(error, kafka.Unreachable):
        return 503, Problem(str(error))
    place = (error.line, error.column) if isinstance(error, QueryError | ServiceError) else ()
    return error.status if isinstance(error, ServiceError) else 400, Problem(str(error), *place)


class Registrar:
    def __init__(self, link: Link, settings: Settings, parallelism: int) -> None:
        self._link, self._registry = link, link.registry
        self._settings, self._limits, self._parallelism = settings, settings.service, parallelism
        rate = self._limits.registrations_per_second
        self._rate = RateLimit(rate, max(rate, self._limits.batch_size))
        self._topics: dict[str, tuple[float, int]] = {}
        """When each stream topic was last seen to exist, and the largest value that it takes."""
        # Planning may wait for endpoints, and must not use up the threads that talk to Kafka.
        self._planners = ThreadPoolExecutor(8, "plan")

    def close(self) -> None:
        self._planners.shutdown(wait=False, cancel_futures=True)

    async def add(self, bodies: Sequence[tuple[str, Any]]) -> list[Outcome]:
        """Register each (id, JSON body) by itself. Returns when they are durable, and their streams are being read."""
        if len(bodies) > self._limits.batch_size:
            raise ServiceError(413, f"the batch has {len(bodies):,} queries; the limit is {self._limits.batch_size:,}")
        if len({query_id for query_id, _ in bodies}) < len(bodies):
            raise UserError("two queries of the batch have the same id")
        self._rate.take(len(bodies))
        planned = await asyncio.get_running_loop().run_in_executor(
            self._planners, lambda: [self._plan(*body) for body in bodies]
        )
        await self.prepare_topics({topic for plan in planned if isinstance(plan, _Planned) for topic in plan.topics})
        async with self._link.writing:
            self._registry.require_complete()
            outcomes = await self._write(planned)
        deadline = time.monotonic() + TIMEOUT_SECONDS
        for outcome in outcomes:
            query = None if outcome.problem else self._registry.get(outcome.id)
            waits = query is not None and (query.kind != "result" or query.is_fed)
            if query and waits and not await self._registry.reported(query, deadline - time.monotonic()):
                outcome.status = 503
                outcome.problem = Problem("the query is stored, but the job does not read its streams yet: try again")
        return outcomes

    async def remove(self, query_id: str) -> None:
        async with self._link.writing:
            self._registry.require_complete()
            self._registry.require(query_id)
            await self._link.send_commands([commands.Remove(query_id)])

    async def explain(self, body: Any, query_id: str = "draft") -> Explanation:
        def work() -> Explanation:
            definition, warnings = read_definition(body)
            prepared = self._prepare(query_id, definition, draft=True)
            return Explanation(prepared.explain(), list(prepared.registration.variables), warnings + prepared.warnings)

        self._rate.take(1)
        return await asyncio.get_running_loop().run_in_executor(self._planners, work)

    async def explain_registered(self, query: Registered) -> Explanation:
        body = msgspec.json.decode(query.definition)
        if body.get("data") or body.get("catalog"):
            match await asyncio.to_thread(self._link.read_commands, [] if query.offset is None else [query.offset]):
                case [commands.Add() as add]:
                    body = add.definition
                case _:
                    raise ServiceError(409, "the query has just been replaced or removed")
        return await self.explain(body, query.id)

    async def prepare_topics(self, topics: set[str]) -> dict[str, int]:
        """Create the missing ones, and give the largest value that each takes."""
        if len(self._topics.keys() | topics) > self._limits.topics:
            raise ServiceError(409, f"the service uses its limit of {self._limits.topics:,} stream topics")
        now = time.monotonic()
        if due := [name for name in topics if name not in self._topics or self._topics[name][0] < now - TOPIC_SECONDS]:
            limits = await asyncio.to_thread(kafka_topics.prepare_stream_topics, self._settings.kafka, due)
            self._topics |= {name: (now, limit) for name, limit in limits.items()}
        return {name: self._topics[name][1] for name in topics}

    async def _write(self, planned: list[_Planned | Outcome]) -> list[Outcome]:
        outcomes, records, room = [], [], self._limits.queries - len(self._registry)
        flows, graphs = dict(self._registry.flows), dict[str, str]()
        for plan in planned:
            if isinstance(plan, Outcome):
                outcomes.append(plan)
                continue
            new = self._registry.get(plan.id) is None
            if new and room <= 0:
                outcomes.append(Outcome(plan.id, *_refusal(self._full())))
                continue
            try:
                if plan.flow:
                    refuse_cycles((flows | {plan.id: plan.flow}).values())
                self._claim_graphs(plan, graphs)
            except UserError as error:
                outcomes.append(Outcome(plan.id, *_refusal(error)))
                continue
            if plan.flow:
                flows[plan.id] = plan.flow
            room -= new
            if not self._holds(plan.id, plan.digest):
                records.append((plan.key, plan.command))
            outcomes.append(Outcome(plan.id, 201 if new else 200, plan.warnings))
        if records:
            await self._link.send(records)
        return outcomes

    def _claim_graphs(self, plan: _Planned, claimed: dict[str, str]) -> None:
        """A snapshot replaces the whole graph, so two queries cannot share one. `claimed` is by destination."""
        for name in plan.to:
            if (graph := self._settings.destinations[name].graph) and ID not in graph:
                users = (query.id for query in self._registry if name in query.to)
                if (owner := claimed.setdefault(name, next(users, plan.id))) != plan.id:
                    raise UserError(f"the graph of the destination {name} is kept by {owner}: put {ID} in its name")

    def _holds(self, query_id: str, digest: str) -> bool:
        """Whether this very definition is registered, and has not failed."""
        query = self._registry.get(query_id)
        report = self._registry.report(query) if query else None
        return query is not None and query.digest == digest and not (report and report.state == "error")

    def _full(self) -> ServiceError:
        return ServiceError(409, f"the service holds its limit of {self._limits.queries:,} queries")

    def _plan(self, query_id: str, body: Any) -> _Planned | Outcome:
        try:
            check_id(query_id)
            if len(self._registry) >= self._limits.queries and self._registry.get(query_id) is None:
                raise self._full()
            definition, warnings = read_definition(body)
            definition = self._with_keys(query_id, definition)
            prepared = self._prepare(query_id, definition)
            warnings += prepared.warnings
            add = commands.Add(prepared.registration, plain_definition(definition))
            plan, flow = prepared.registration.plan, output_flow(prepared.registration, self._settings.kafka.prefix)
            locations = [stream.location for stream in (*plan.streams, *([plan.feed.stream] if plan.feed else []))]
            topics = set(filter(None, map(topic_of, [*locations, flow.writes] if flow else locations)))
            digest, record = fingerprint(add.definition), commands.encode(add)
            check_size(record, self._settings.found.record_limit(Channel.COMMANDS), "the query with its data")
            return _Planned(
                query_id, digest, commands.record_key(add), record, topics, warnings, flow, prepared.registration.to
            )
        except (UserError, ServiceError) as error:
            return Outcome(query_id, *_refusal(error))

    def _with_keys(self, query_id: str, definition: Definition) -> Definition:
        """A definition that was read from the API has its keys masked. Put back under its id, it keeps them."""
        registered = self._registry.get(query_id)
        for url in registered.secret_urls if registered else ():
            definition = msgspec.structs.replace(
                definition,
                query=definition.query.replace(f"<{mask(url)}>", f"<{url}>"),
                endpoint=url if definition.endpoint == mask(url) else definition.endpoint,
                changes=url if definition.changes == mask(url) else definition.changes,
                stream={name: url if place == mask(url) else place for name, place in definition.stream.items()},
            )
        return definition

    def _prepare(self, query_id: str, definition: Definition, draft: bool = False) -> Prepared:
        for location in definition.stream.values():
            if topic_of(location) is not None or not source_of(location).is_remote:
                stream_location_topic(location, self._settings.kafka)
        return prepare(
            query_id,
            definition.query,
            definition,
            self._settings,
            parallelism=self._parallelism,
            local=False,
            draft=draft,
        )


def check_size(record: bytes, limit: int, what: str) -> None:
    if len(record) > limit:
        raise ServiceError(413, f"{what} takes {len(record):,} bytes, and its Kafka topic takes at most {limit:,}")


def stream_location_topic(location: str, settings: KafkaSettings) -> str:
    """The topic of a location that a caller named: never a file, nor one of the job's own topics."""
    topic = topic_of(location)
    if topic is None:
        raise UserError(f"stream: the service reads no files; give kafka:TOPIC in place of {location[:80]!r}")
    kafka_topics.check_stream_topic(topic, settings)
    return topic


def _refusal(error: Exception) -> tuple[int, list[str], Problem]:
    status, body = problem(error)
    return status, [], body
