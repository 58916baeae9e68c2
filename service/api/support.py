"""What the routes share: the parts of the service, bodies in and out, and their description in OpenAPI."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Depends, Request, Response
from fastapi.security import HTTPBearer
from starlette.requests import ClientDisconnect

from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings
from sparqlwatch.service.access import TOKEN_VARIABLE, Access
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.dispatcher import Dispatcher
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.registrar import Registrar
from sparqlwatch.service.schema import DestinationInfo, Health, Problem

COMPONENTS: dict[str, Any] = {}
"""The schemas that `described` has referred to."""


@dataclass
class Backend:
    settings: Settings
    access: Access
    link: Link
    dispatcher: Dispatcher
    registrar: Registrar
    health: Callable[[], Health]
    flink: FlinkApi | None = None
    lag: Callable[[], float] = float
    destinations: Callable[[], list[DestinationInfo]] = list
    readers: int = 0
    history_readers: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    stopping: asyncio.Event = field(default_factory=asyncio.Event)


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Parts = Annotated[Backend, Depends(_backend)]


async def _authorise(
    request: Request, backend: Parts, _: Annotated[Any, Depends(HTTPBearer(auto_error=False))]
) -> None:
    if not backend.access.admits(request.headers):
        raise ServiceError(401, f"this service needs its token: give --token or {TOKEN_VARIABLE}, or a Bearer header")


def guarded_router() -> APIRouter:
    refusal = {"description": "Refused", **described(Problem)}
    return APIRouter(dependencies=[Depends(_authorise)], responses={"default": refusal})


def described(body: Any, media_type: str = "application/json") -> dict[str, Any]:
    [schema], components = msgspec.json.schema_components([body], ref_template="#/components/schemas/{name}")
    COMPONENTS.update(components)
    return {"content": {media_type: {"schema": schema}}}


def takes(body: Any) -> dict[str, Any]:
    return {"requestBody": {"required": True, **described(body)}}


def respond(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(body), status, headers, "application/json")


async def read_body(request: Request, backend: Backend) -> bytes:
    limit = backend.settings.service.body_bytes
    too_large = ServiceError(413, f"the body is larger than the limit of {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large
    except ClientDisconnect:
        raise UserError("the body was cut short") from None
    return bytes(body)


async def read_json(request: Request, backend: Backend) -> Any:
    try:
        return msgspec.json.decode((await read_body(request, backend)).removeprefix(b"\xef\xbb\xbf"))
    except (ValueError, RecursionError) as error:
        raise UserError(f"the body is not JSON: {error}") from None
