"""The HTTP server, with the event loop that holds the service's memory, on a thread of its own."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI

from sparqlwatch.jobs.kafka_job import KafkaJob
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings
from sparqlwatch.service.access import Access
from sparqlwatch.service.api import Backend, create_app, guarded_app
from sparqlwatch.service.api.flink_ui import FLINK_PATH, flink_router
from sparqlwatch.service.checkpoints import checkpoint_on_demand
from sparqlwatch.service.destinations.deliveries import Deliveries
from sparqlwatch.service.heartbeat import Heartbeat
from sparqlwatch.service.kafka.dispatcher import Dispatcher
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.kafka.monitor import Seen
from sparqlwatch.service.kafka.reconciler import write_tombstones
from sparqlwatch.service.registrar import Registrar
from sparqlwatch.service.schema import Health

log = logging.getLogger(__name__)

_OPEN_SECONDS = 120
"""For reading the whole of the commands topic again. The broker is not supervised meanwhile."""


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


def http_server(app: FastAPI) -> uvicorn.Server:
    options: dict[str, Any] = {"log_config": None, "access_log": False, "server_header": False, "proxy_headers": False}
    return uvicorn.Server(uvicorn.Config(app, lifespan="off", ws="none", timeout_graceful_shutdown=3, **options))


@contextmanager
def flink_web_ui(flink: FlinkApi) -> Iterator[str]:
    """For a cluster with no service: its web UI on a free port of loopback. Gives the address."""
    access = Access("127.0.0.1")
    server = http_server(guarded_app(access, flink_router(flink, access)))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), name="flink-ui", daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}{FLINK_PATH}"
        finally:
            server.should_exit = True
            thread.join(5)


class Frontend:
    def __init__(
        self,
        listener: socket.socket,
        access: Access,
        settings: Settings,
        parallelism: int,
        health: Callable[[], Health],
        job: KafkaJob,
        state_dir: Path,
    ) -> None:
        self._listener, self._job = listener, job
        self._written = asyncio.Event() if job.awaits_checkpoint_requests(settings) else None
        self.link = Link(settings.kafka, self._written)
        self.heartbeat = Heartbeat(self.link)
        dispatcher = Dispatcher(settings.kafka, settings.service.reader_buffer_bytes)
        registrar = Registrar(self.link, settings, parallelism)
        self._backend = Backend(settings, access, self.link, dispatcher, registrar, health, job.api, self.heartbeat.lag)
        self._deliveries = Deliveries(settings, state_dir, self.link)
        self._backend.destinations = self._deliveries.infos
        self._server = http_server(create_app(self._backend, *([] if job.remote else [flink_router(job.api, access)])))
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="api", daemon=True)
        self._started: Future[None] = Future()

    def start(self, seen: Seen) -> None:
        """Returns when every query is known again and requests are taken."""
        self._note(seen)
        self._thread.start()
        self._started.result()

    def stop(self) -> None:
        if self._thread.is_alive():
            self._server.should_exit = True
            self._loop.call_soon_threadsafe(self._backend.stopping.set)
            self._thread.join(10)

    def alive(self) -> bool:
        return self._thread.is_alive()

    def recheck(self, seen: Seen, reopen: bool = False) -> None:
        """The job or Kafka has been started again. With `reopen` the topics have changed, and are read afresh."""

        async def apply() -> None:
            self._note(seen)
            if reopen:
                try:
                    await asyncio.wait_for(self.link.open(), _OPEN_SECONDS)
                except (UserError, TimeoutError) as error:
                    log.warning("the topics cannot be read now: %s", error)
                self._backend.dispatcher.restart()

        asyncio.run_coroutine_threadsafe(apply(), self._loop).result()

    def _note(self, seen: Seen) -> None:
        self.link.losses, self.link.loss_offsets = seen.losses, seen.loss_offsets
        self.heartbeat.recheck(seen.unmended)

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
            await self.link.open()
            await self._deliveries.start()
            try:
                self._listener.listen(2048)
            except OSError as error:
                raise UserError(f"cannot listen: {error.strerror}; give another --port") from None
            self._started.set_result(None)
            # If one of these raises, the server stops with it, and does not go on without it unnoticed.
            async with asyncio.TaskGroup() as tasks:
                chores = [tasks.create_task(self.heartbeat.run()), tasks.create_task(write_tombstones(self.link))]
                if self._written:
                    chores.append(tasks.create_task(checkpoint_on_demand(self._job.api, self._job.name, self._written)))
                await self._server.serve([self._listener])
                for chore in chores:
                    chore.cancel()
        finally:
            await self._deliveries.stop()
            self._backend.dispatcher.stop()
            self._backend.registrar.close()
            await asyncio.to_thread(self.link.close)
