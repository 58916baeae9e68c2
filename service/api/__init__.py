"""The HTTP API and the web page, as one ASGI application.

Enters: requests, which must pass the checks of `service/access.py`. Leaves: JSON, results, server-sent events, and
the page's files.
"""

from collections.abc import Awaitable, Callable, MutableMapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from sparqlwatch.model.errors import UserError
from sparqlwatch.service.access import Access
from sparqlwatch.service.api import events, history, metrics, queries, system
from sparqlwatch.service.api.support import COMPONENTS, Backend, respond
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.registrar import problem

__all__ = ["Backend", "create_app", "guarded_app"]

_WEB = Path(__file__).parent.parent / "web"
_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-cache"),
]
_Message: TypeAlias = MutableMapping[str, Any]


def guarded_app(access: Access, *routers: APIRouter) -> FastAPI:
    """These routes, behind the checks of Host and Origin."""
    app = FastAPI(title="sparqlwatch", version=version("sparqlwatch"), docs_url=None, redoc_url=None)
    for router in routers:
        app.include_router(router)
    for kind in (UserError, ServiceError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(_SiteCheck, access)
    return app


def create_app(backend: Backend, *more: APIRouter) -> FastAPI:
    app = guarded_app(
        backend.access,
        system.public,
        queries.router,
        events.router,
        history.router,
        history.with_password,
        system.router,
        metrics.router,
        *more,
    )
    app.state.backend = backend
    if _WEB.is_dir():
        # An editable install links to each file of the page.
        app.router.default = StaticFiles(directory=_WEB, html=True, follow_symlink=True)
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        document.setdefault("components", {}).setdefault("schemas", {}).update(COMPONENTS)
        return document

    app.openapi = openapi  # type: ignore[method-assign]
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        error = ServiceError(error.status_code, f"{error.detail}: {request.method} {request.url.path[:200]}")
    elif isinstance(error, RequestValidationError):
        error = UserError("; ".join(f"{found['loc'][-1]}: {found['msg']}" for found in error.errors()))
    status, body = problem(error)
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "5"}}
    return respond(body, status, headers.get(status))


class _SiteCheck:
    """Turns away requests from other sites, and tells browsers to trust nothing but our own files."""

    def __init__(self, app: Callable[..., Awaitable[None]], access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: _Message, receive: Any, send: Callable[[_Message], Awaitable[None]]) -> None:
        async def send_with_headers(message: _Message) -> None:
            if message["type"] == "http.response.start":
                own = {name for name, _ in message["headers"]}
                message["headers"] = [*message["headers"], *(header for header in _HEADERS if header[0] not in own)]
            await send(message)

        app = self._app
        if scope["type"] == "http":
            request = Request(scope)
            try:
                self._access.check_site(request.headers)
            except ServiceError as error:
                app = await _refuse(request, error)
        await app(scope, receive, send_with_headers)
