"""A query's past: its latest events, its Atom feed, and what `at` and `since` need of it."""

import asyncio
import time
from collections.abc import Callable
from itertools import count
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query, Request, Response

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import Event, decode_event
from sparqlwatch.model.times import format_instant, parse_moment
from sparqlwatch.service.api.support import Backend, Parts, described, guarded_router, respond
from sparqlwatch.service.atom import atom_feed
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.history import Past, Rewound, time_of
from sparqlwatch.service.kafka.past import kept_messages
from sparqlwatch.service.kafka.registry import Registered
from sparqlwatch.service.schema import History

T = TypeVar("T")
router, with_password = guarded_router(), APIRouter()

_ENTRIES = 50


@router.get("/queries/{id}/history", responses={200: described(History)})
async def get_history(
    id: str,
    backend: Parts,
    until: Annotated[str | None, Query(description="A time, or a duration before now")] = None,
    limit: Annotated[int, Query(ge=0, le=10_000)] = 100,
) -> Response:
    """The latest events up to a time, the result before them, and how far back history goes."""
    end, taken = moment("until", until) if until else None, count(1)

    def read(past: Past) -> History:
        start, events = past.rewind(lambda event: (end is not None and time_of(event) > end) or next(taken) <= limit)
        if end is not None and end < past.earliest():
            raise _too_early(id, end, past)
        return History(format_instant(past.earliest()), start, [e for e in events if end is None or time_of(e) <= end])

    return respond(await _read(backend, backend.link.registry.require(id), read))


@with_password.get(
    "/queries/{id}/feed", response_class=Response, responses={200: described(str, "application/atom+xml")}
)
async def get_feed(id: str, request: Request, backend: Parts) -> Response:
    """The latest events as Atom. A feed reader may give the token as its password."""
    if not backend.access.admits(request.headers, basic=True):
        return Response(status_code=401, headers={"WWW-Authenticate": 'Basic realm="sparqlwatch"'})
    query, taken = backend.link.registry.require(id), count(1)
    rewound = await _read(
        backend, query, lambda past: past.rewind(lambda _: next(taken) <= _ENTRIES), with_result=False
    )
    feed = atom_feed(id, query.epoch, rewound.events, str(request.base_url), format_instant(_now()))
    return Response(feed, media_type="application/atom+xml")


async def result_at(backend: Backend, query: Registered, time: int) -> Event:
    def read(past: Past) -> Event:
        if (start := past.rewind(lambda event: time_of(event) > time, time).start) is None:
            raise _too_early(query.id, time, past)
        return start

    if not query.can_be_folded:
        raise ServiceError(
            409, f"the events of {query.id} hold one side of each change, so its past results are not known"
        )
    return await _read(backend, query, read, needs_result=True)


async def events_since(backend: Backend, query: Registered, time: int) -> Rewound:
    """If the query was registered after that time, all its events."""

    def read(past: Past) -> Rewound:
        rewound = past.rewind(lambda event: time_of(event) > time, time)
        if rewound.start is None and time < past.earliest() and not past.has_beginning:
            raise _too_early(query.id, time, past)
        return rewound

    return await _read(backend, query, read)


def moment(name: str, text: str) -> int:
    try:
        return parse_moment(text, _now())
    except UserError as error:
        raise UserError(f"{name}: {error}") from None


async def _read(
    backend: Backend, query: Registered, read: Callable[[Past], T], with_result: bool = True, needs_result: bool = False
) -> T:
    snapshot = await backend.link.fetch(query.id) if with_result and query.can_be_folded else None
    if snapshot is None and needs_result:
        raise ServiceError(409, f"{query.id} has no result now, from which to go back")

    def work() -> T:
        with kept_messages(backend.link.settings, query.id) as messages:
            return read(Past(decode_event(snapshot) if snapshot else None, messages))

    async with backend.history_readers:
        return await asyncio.to_thread(work)


def _too_early(query: str, time: int, past: Past) -> UserError:
    return UserError(
        f"the history of {query} goes back to {format_instant(past.earliest())}, and not to {format_instant(time)}"
    )


def _now() -> int:
    return time.time_ns() // 1_000_000
