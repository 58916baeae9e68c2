"""The web UI of a local Flink cluster, to be looked at only. Its own port is closed to all but this process."""

import asyncio
import re
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.service.access import Access
from sparqlwatch.service.api.support import respond
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.schema import Problem

FLINK_PATH = "/flink"

_READS = re.compile(r"(?!.*(?:\.\.|yarn-))[\w./@-]*", re.ASCII)
"""Flink cancels a job on a GET of `yarn-cancel` or `yarn-stop`."""
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; font-src 'self' data:; "
    "script-src 'self' 'unsafe-inline' 'unsafe-eval'; worker-src 'self' blob: data:; frame-ancestors 'none'"
)
"""What Flink's pages need."""


def flink_router(flink: FlinkApi, access: Access) -> APIRouter:
    router = APIRouter(prefix=FLINK_PATH, include_in_schema=False)

    @router.get("")
    async def enter() -> Response:
        return RedirectResponse(f".{FLINK_PATH}/")

    @router.get("/{path:path}")
    async def read(path: str, request: Request) -> Response:
        if not access.admits(request.headers, basic=True):
            refusal = Problem("give the service's token as the password, with any user name")
            return respond(refusal, 401, {"WWW-Authenticate": 'Basic realm="sparqlwatch"'})
        if not _READS.fullmatch(path):
            raise ServiceError(403, "the Flink web UI is read-only here")
        target = f"/{path}?{quote(request.url.query, safe='%=&,+')}".removesuffix("?")
        try:
            found = await asyncio.to_thread(flink.request, target)
        except JobError as error:
            raise ServiceError(503, str(error)) from None
        return Response(
            found.data, found.status, {"Content-Security-Policy": _POLICY}, found.headers.get("Content-Type")
        )

    return router
