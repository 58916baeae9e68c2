"""Registering, listing, explaining and removing queries."""

from typing import Annotated

from fastapi import Query, Request, Response
from msgspec import Struct

from sparqlwatch.model.errors import UserError
from sparqlwatch.service.api.support import Parts, described, guarded_router, read_json, respond, takes
from sparqlwatch.service.schema import Definition, Explanation, Outcomes, QueryInfo, QueryPage, QueryState

router = guarded_router()


class NamedDefinition(Definition, frozen=True, kw_only=True):
    id: str


class Batch(Struct):
    queries: list[NamedDefinition]


@router.get("/queries", responses={200: described(QueryPage)})
async def list_queries(
    backend: Parts,
    after: str = "",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    contains: Annotated[str, Query(description="A part of the id, in any case")] = "",
    state: QueryState | None = None,
) -> Response:
    """One page of the queries, in order of id."""
    return respond(backend.link.registry.page(after, limit, contains, state))


@router.post("/queries", responses={200: described(Outcomes)}, openapi_extra=takes(Batch))
async def add_queries(request: Request, backend: Parts) -> Response:
    """Register many queries. Each succeeds or fails by itself."""
    body = await read_json(request, backend)
    items = body.get("queries") if isinstance(body, dict) else None
    if not isinstance(items, list) or not all(isinstance(i, dict) and isinstance(i.get("id"), str) for i in items):
        raise UserError('the body must be {"queries": [{"id": "...", "query": "..."}, ...]}')
    return respond(Outcomes(await backend.registrar.add([(item.pop("id"), item) for item in items])))


@router.put(
    "/queries/{id}",
    responses={200: described(QueryInfo), 201: {"description": "The id is new", **described(QueryInfo)}},
    openapi_extra=takes(Definition),
)
async def add_query(id: str, request: Request, backend: Parts) -> Response:
    """Register a query, in place of any other with this id. An equal definition changes nothing."""
    [outcome] = await backend.registrar.add([(id, await read_json(request, backend))])
    if outcome.problem:
        return respond(outcome.problem, outcome.status)
    registry = backend.link.registry
    info = registry.info(registry.require(id))
    info.warnings = outcome.warnings
    return respond(info, outcome.status)


@router.get("/queries/{id}", responses={200: described(QueryInfo)})
async def get_query(id: str, backend: Parts) -> Response:
    """A query's definition and state."""
    registry = backend.link.registry
    return respond(registry.info(registry.require(id)))


@router.delete("/queries/{id}", status_code=204)
async def remove_query(id: str, backend: Parts) -> Response:
    """Remove a query. Its last event is `closed`."""
    await backend.registrar.remove(id)
    return Response(status_code=204)


@router.get("/queries/{id}/plan", responses={200: described(Explanation)})
async def get_plan(id: str, backend: Parts) -> Response:
    """The plan for a registered query's definition."""
    return respond(await backend.registrar.explain_registered(backend.link.registry.require(id)))


@router.post("/explain", responses={200: described(Explanation)}, openapi_extra=takes(Definition))
async def explain(request: Request, backend: Parts) -> Response:
    """Check and plan a query without registering it."""
    return respond(await backend.registrar.explain(await read_json(request, backend)))
