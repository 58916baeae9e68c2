"""Reading a query: its current result, and its events as they come."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing, suppress
from typing import Annotated, Literal

import msgspec
from fastapi import Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import TRIPLE_VARIABLES, Event, decode_event
from sparqlwatch.model.locations import RESTART_HEADER
from sparqlwatch.query.parser import parse
from sparqlwatch.service import results
from sparqlwatch.service.api.history import events_since, moment, result_at
from sparqlwatch.service.api.support import Backend, Parts, described, guarded_router
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.event_reader import Cursor, Delivery, EventReader
from sparqlwatch.service.kafka.registry import Registered
from sparqlwatch.service.prov import to_prov

log = logging.getLogger(__name__)
router = guarded_router()

_MEDIA_TYPES = {**results.MEDIA_TYPES, "prov": "text/turtle", "snapshot": "application/json"}
_KEEP_ALIVE = 15


@router.get(
    "/queries/{id}/result",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
)
async def get_result(
    id: str,
    request: Request,
    backend: Parts,
    format: Literal["json", "csv", "tsv", "nt", "prov", "snapshot"] | None = None,
    wait: Annotated[float, Query(ge=0, le=600, description="Seconds to wait for a new query's first result")] = 30,
    at: Annotated[str | None, Query(description="The result as it was: a time, or a duration before now")] = None,
) -> Response:
    """The current result. The header `Sparqlwatch-Seq` gives the `seq` of the last event that it reflects."""
    registry = backend.link.registry
    query = registry.require(id)
    chosen = format or _negotiate(request.headers.get("accept", ""))
    if query.kind == "subscription":
        raise ServiceError(409, f"{id} is a subscription: it has events, but no result")
    if chosen == "nt":
        _require_graph(query)
    if chosen == "prov" and not registry.info(query).options.get("provenance"):
        raise UserError(f"{id} was registered without provenance")
    await registry.reported(query, wait)
    if at:
        snapshot: bytes | None = msgspec.json.encode(await result_at(backend, query, moment("at", at)))
    else:
        snapshot = await backend.link.fetch(id)
    info = registry.info(registry.require(id))
    if snapshot is None:
        cause = ": ".join(filter(None, (info.source, info.message)))
        what = "has failed" if info.state == "error" else "has no result yet"
        raise ServiceError(409, f"{id} {what}" + (f": {cause}" if cause else ""))
    event = await asyncio.to_thread(decode_event, snapshot)
    body = snapshot if chosen == "snapshot" else await asyncio.to_thread(_serialise, chosen, event, query)
    headers = {"Sparqlwatch-Seq": str(event.seq), "Sparqlwatch-State": info.state, "Vary": "Accept"}
    return Response(body, headers=headers, media_type=_MEDIA_TYPES[chosen])


@router.get(
    "/queries/{id}/events", response_class=StreamingResponse, responses={200: described(Event, "text/event-stream")}
)
async def get_events(
    id: str,
    backend: Parts,
    last_event_id: Annotated[str | None, Header()] = None,
    since: Annotated[str | None, Query(description="Start in the past: a time, or a duration before now")] = None,
) -> Response:
    """Server-sent events: a snapshot and then all that follows, or all that follows `Last-Event-ID`."""

    def write(delivery: Delivery) -> bytes:
        messages = b"\n".join(b"data: %s\n" % part.translate(None, b"\r\n") for part in delivery.parts)
        return b"%sid: %s\n\n" % (messages, str(delivery.cursor).encode())

    query = backend.link.registry.require(id)
    cursor, past = Cursor.parse(last_event_id), list[Delivery]()
    if since and cursor is None:
        time, end = moment("since", since), await backend.link.end_of_changes()
        start, events = await events_since(backend, query, time)
        if kept := [start, *events] if start else events:
            # They have one id, so a connection that breaks among them gets them all again.
            cursor = Cursor(kept[-1].seq, query.epoch, end, backend.link.losses)
            past = [Delivery(list(map(msgspec.json.encode, kept)), cursor)]
    return await _stream(backend, query, cursor, "text/event-stream", write, b":\n\n", past)


@router.get(
    "/queries/{id}/patch", response_class=StreamingResponse, responses={200: described(str, "application/rdf-patch")}
)
async def get_patch(id: str, backend: Parts) -> Response:
    """The graph of a CONSTRUCT or DESCRIBE query as RDF Patch: one transaction for the whole, then one a change."""
    query, patch = backend.link.registry.require(id), results.Patch()
    _require_graph(query)

    def write(delivery: Delivery) -> bytes:
        return patch.apply([decode_event(part) for part in delivery.parts]) if delivery.parts else b""

    response = await _stream(backend, query, None, "application/rdf-patch", write, b"\n")
    response.headers[RESTART_HEADER] = "snapshot"
    return response


async def _stream(
    backend: Backend,
    query: Registered,
    cursor: Cursor | None,
    media_type: str,
    write: Callable[[Delivery], bytes],
    filler: bytes,
    past: Sequence[Delivery] = (),
) -> Response:
    """The response begins only when the reader is in place, so it misses nothing that happens after that."""
    if backend.readers >= (limit := backend.settings.service.readers):
        raise ServiceError(503, f"the service has its limit of {limit:,} readers: read the Kafka topic instead")

    async def body() -> AsyncGenerator[bytes, None]:
        backend.readers += 1
        try:
            batches = EventReader(backend.link, backend.dispatcher, query, cursor).deliveries()
            async with aclosing(_with_keep_alive(batches, backend.stopping)) as kept_alive:
                opening = list(past)
                async for batch in kept_alive:
                    yield b"".join(map(write, batch)) or filler
                    while opening:
                        yield write(opening.pop(0))
        except ServiceError as error:
            log.warning("a reader of %s was cut off: %s", query.id, error)
        finally:
            backend.readers -= 1

    chunks = body()
    if await anext(chunks, None) is None:
        raise ServiceError(503, "events cannot be read now")
    return _Closing(chunks, media_type=media_type, headers={"X-Accel-Buffering": "no"})


class _Closing(StreamingResponse):
    """Closes its generator as soon as the reader has gone."""

    async def __call__(self, *arguments: object) -> None:
        assert isinstance(self.body_iterator, AsyncGenerator)
        async with aclosing(self.body_iterator):
            await super().__call__(*arguments)  # type: ignore[arg-type]


async def _with_keep_alive(
    batches: AsyncGenerator[list[Delivery], None], stopping: asyncio.Event
) -> AsyncGenerator[list[Delivery], None]:
    """The batches, with an empty one in each long silence, until they end or the service stops."""
    queue: asyncio.Queue[list[Delivery]] = asyncio.Queue(1)

    async def pump() -> None:
        async with aclosing(batches):
            async for batch in batches:
                await queue.put(batch)
        await queue.join()

    source, stop = asyncio.create_task(pump()), asyncio.create_task(stopping.wait())
    following = asyncio.create_task(queue.get())
    try:
        while not source.done() and not stop.done():
            await asyncio.wait((following, source, stop), timeout=_KEEP_ALIVE, return_when=asyncio.FIRST_COMPLETED)
            if following.done():
                yield following.result()
                queue.task_done()
                following = asyncio.create_task(queue.get())
            elif not source.done() and not stop.done():
                yield []
        with suppress(asyncio.InvalidStateError):
            source.result()
    finally:
        for task in (following, source, stop):
            task.cancel()


def _negotiate(accept: str) -> str:
    """The first standard format that is asked for, and otherwise SPARQL JSON."""
    formats = {media_type: name for name, media_type in results.MEDIA_TYPES.items()}
    wanted = (item.partition(";")[0].strip().lower() for item in accept.split(","))
    return next((formats[media_type] for media_type in wanted if media_type in formats), "json")


def _require_graph(query: Registered) -> None:
    if query.variables != TRIPLE_VARIABLES or _form(query) == "select":
        raise UserError(f"{query.id} gives no graph: it is neither a CONSTRUCT nor a DESCRIBE query")


def _form(query: Registered) -> str:
    definition = msgspec.json.decode(query.definition)
    return parse(definition["query"], definition.get("base")).form if "query" in definition else "select"


def _serialise(format: str, event: Event, query: Registered) -> bytes:
    if format == "prov":
        return to_prov(query.id, event.added).encode()
    ask = not event.vars and _form(query) == "ask"
    return results.serialise(format, event.vars, results.solutions(event.added), ask)
