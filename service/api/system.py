"""Health of the service and of its endpoints, and the way in for stream events."""

import asyncio
import time
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from sparqlwatch.connectors.rdf import RECORD_MEDIA_TYPE, parse_body
from sparqlwatch.connectors.rdf.marks import Times
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream, TimeUnit
from sparqlwatch.model.stream_events import Rejected, StreamEvent
from sparqlwatch.model.topics import CONTENT_TYPE, KAFKA, stream_topic, topic_of
from sparqlwatch.service.api.support import Parts, described, guarded_router, read_body, respond
from sparqlwatch.service.publishing import as_records
from sparqlwatch.service.registrar import TOPIC_SECONDS, check_size, stream_location_topic
from sparqlwatch.service.schema import Destinations, Endpoints, Health, Published

public = APIRouter()
router = guarded_router()


@public.get("/health", responses={200: described(Health), 503: {"description": "Not serving", **described(Health)}})
async def health(request: Request, backend: Parts) -> Response:
    """Whether events can reach readers. Where a token is needed, addresses and problems are given only with it."""
    found = backend.health()
    body = found if backend.access.admits(request.headers) else Health(found.status)
    return respond(body, 200 if found.status == "ok" else 503)


@router.get("/endpoints", responses={200: described(Endpoints)})
async def list_endpoints(backend: Parts) -> Response:
    """The health, budget use and next poll of each endpoint that is polled."""
    return respond(Endpoints([report for _, report in sorted(backend.link.registry.endpoints.items())]))


@router.get("/destinations", responses={200: described(Destinations)})
async def destinations(backend: Parts) -> Response:
    """How delivery to each destination goes."""
    return respond(Destinations(backend.destinations()))


@router.post(
    "/events",
    responses={200: described(Published)},
    openapi_extra={"requestBody": {"required": True, **described(str, "application/trig")}},
)
async def publish(
    request: Request,
    backend: Parts,
    stream: Annotated[str, Query(min_length=1, max_length=2000, description="The stream's IRI")],
    topic: Annotated[str | None, Query(description="The default is the stream's own")] = None,
    time_predicate: Annotated[str | None, Query(description="The default is prov:generatedAtTime")] = None,
    split: Annotated[int | None, Query(ge=1, description="Send each event in records of so many triples")] = None,
    time_unit: Annotated[TimeUnit | None, Query(description="Of times that are numbers")] = None,
) -> Response:
    """Publish an RDF document of one or more events: all of them, or none if one is malformed."""
    own = KAFKA + stream_topic(stream, backend.settings.kafka.prefix)
    location = KAFKA + topic if topic else backend.settings.service.streams.get(stream, own)
    if topic_of(location) is None:
        raise UserError(f"the stream <{stream}> is not in Kafka, so nothing can be published to it")
    topic = stream_location_topic(location, backend.settings.kafka)
    body = await read_body(request, backend)

    times = Times(time_unit, file=True)

    def read() -> list[StreamEvent]:
        source = Stream(stream, location, time_predicate=time_predicate)
        content_type, now = request.headers.get(CONTENT_TYPE), time.time_ns() // 1_000_000
        events = []
        for item in parse_body(
            body, source, backend.settings.streams, content_type=content_type, time=now, times=times
        ):
            if isinstance(item, Rejected):
                raise UserError(item.reason)
            events.append(item)
        if not events:
            raise UserError("the document holds no event")
        return events

    events = await asyncio.to_thread(read)
    records = await asyncio.to_thread(
        lambda: [(event.name.encode(), part) for event in events for part in as_records(event, time_predicate, split)]
    )
    limits = await backend.registrar.prepare_topics({topic})
    check_size(max((part for _, part in records), key=len), limits[topic], "publish with split: an event as N-Quads")
    writing = asyncio.ensure_future(backend.link.produce(topic, records, [(CONTENT_TYPE, RECORD_MEDIA_TYPE.encode())]))
    while not (await asyncio.wait([writing], timeout=TOPIC_SECONDS))[0]:
        # The producer may be waiting for a topic that has just been deleted. If Kafka is away, it will say so.
        with suppress(UserError):
            await backend.registrar.prepare_topics({topic})
    await writing
    return respond(Published(len(events), topic, [times.note] if times.note else []))
