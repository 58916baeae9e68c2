"""The HTTP server, with the event loop that holds the service's memory, on a thread of its own."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

import uvicorn

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings
from sparqlwatch.service.access import Access
from sparqlwatch.service.api import Backend, create_app
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.dispatcher import Dispatcher
from sparqlwatch.service.kafka.link import TIMEOUT_SECONDS, Link
from sparqlwatch.service.registrar import Registrar
from sparqlwatch.service.schema import Health

log = logging.getLogger(__name__)

_PING_SECONDS = 10


def bind(host: str, port: int) -> socket.socket:
    """Take the port now, so that a clash shows before anything slow starts. Nothing listens yet."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        listener.close()
        cause = getattr(error, "strerror", error)
        raise UserError(f"cannot listen on {host}:{port}: {cause}; give another --port or --host") from None
    return listener


class Frontend:
    def __init__(
        self,
        listener: socket.socket,
        access: Access,
        settings: Settings,
        parallelism: int,
        health: Callable[[], Health],
    ) -> None:
        self._listener, self._link = listener, Link(settings.kafka)
        dispatcher = Dispatcher(settings.kafka, settings.service.reader_buffer_bytes)
        self._backend = Backend(
            settings, access, self._link, dispatcher, Registrar(self._link, settings, parallelism), health
        )
        self._server = uvicorn.Server(
            uvicorn.Config(
                create_app(self._backend),
                log_config=None,
                access_log=False,
                lifespan="off",
                ws="none",
                server_header=False,
                proxy_headers=False,
                timeout_graceful_shutdown=3,
            )
        )
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="api", daemon=True)
        self._started: Future[None] = Future()
        self._recheck = asyncio.Event()
        self._answered: float | None = None
        self._rechecked = time.monotonic()

    def start(self) -> None:
        """Returns when every query is known again and requests are taken."""
        self._thread.start()
        self._started.result()

    def stop(self) -> None:
        if self._thread.is_alive():
            self._server.should_exit = True
            self._loop.call_soon_threadsafe(self._backend.stopping.set)
            self._thread.join(10)

    def alive(self) -> bool:
        return self._thread.is_alive()

    def job_answers(self) -> bool:
        """Whether the job has lately answered a ping that was sent since the last `recheck_job`."""
        asked = self._answered
        return (
            asked is not None
            and asked >= self._rechecked
            and time.monotonic() - asked < TIMEOUT_SECONDS + _PING_SECONDS
        )

    def recheck_job(self) -> None:
        self._rechecked = time.monotonic()
        self._loop.call_soon_threadsafe(self._recheck.set)

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve())
        except Exception as error:
            if self._started.done():
                raise
            self._started.set_exception(error)

    async def _serve(self) -> None:
        try:
            await self._link.open()
            try:
                self._listener.listen(2048)
            except OSError as error:
                raise UserError(f"cannot listen: {error.strerror}; give another --port") from None
            self._started.set_result(None)
            heartbeat = asyncio.create_task(self._ping_for_ever())
            await self._server.serve([self._listener])
            heartbeat.cancel()
        finally:
            self._backend.dispatcher.stop()
            self._backend.registrar.close()
            await asyncio.to_thread(self._link.close)

    async def _ping_for_ever(self) -> None:
        """Pings overlap, so one that is lost does not delay the next."""
        async with asyncio.TaskGroup() as pings:
            while True:
                self._recheck.clear()
                pings.create_task(self._ping())
                try:
                    await asyncio.wait_for(self._recheck.wait(), _PING_SECONDS if self.job_answers() else 2)
                except TimeoutError:
                    continue

    async def _ping(self) -> None:
        asked = time.monotonic()
        try:
            await self._link.ping()
        except ServiceError as error:
            log.debug("ping: %s", error)
        else:
            self._answered = max(asked, self._answered or asked)
