"""All the destinations of a service, and what their threads need of its event loop."""

import asyncio
from collections import Counter
from collections.abc import Coroutine
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, TypeVar

from msgspec.structs import replace

from sparqlwatch.model.settings import Settings
from sparqlwatch.service.destinations.worker import Worker
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.follower import Offsets
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.schema import DestinationInfo

T = TypeVar("T")
_START_SECONDS, _STOP_SECONDS = 30, 2


class Deliveries:
    """Raises `UserError` if a destination's settings cannot work."""

    def __init__(self, settings: Settings, state_dir: Path, link: Link) -> None:
        self._link = link
        self._workers = {
            name: Worker(name, settings, state_dir / "destinations", self) for name in settings.destinations
        }

    async def start(self) -> None:
        """Returns when each knows its place, so that it misses nothing of a query that is added later."""
        self._loop = asyncio.get_running_loop()
        for worker in self._workers.values():
            worker.start()
        for worker in self._workers.values():
            await asyncio.to_thread(worker.has_place.wait, _START_SECONDS)

    async def stop(self) -> None:
        for worker in self._workers.values():
            worker.stop()
        await asyncio.gather(*(asyncio.to_thread(worker.join, _STOP_SECONDS) for worker in self._workers.values()))

    def infos(self) -> list[DestinationInfo]:
        """With those that queries name and the configuration no longer has."""
        users = Counter(name for query in self._link.registry for name in query.to)
        known = [replace(worker.info, queries=users[name]) for name, worker in self._workers.items()]
        cause = "the configuration has no such destination"
        missing = sorted(users.keys() - self._workers.keys())
        return known + [
            DestinationInfo(name=name, state="failing", queries=users[name], message=cause) for name in missing
        ]

    def naming(self, destination: str) -> list[str]:
        async def look() -> list[str]:
            return [query.id for query in self._link.registry if destination in query.to]

        return self._in_loop(look())

    def snapshot(self, query: str) -> bytes | None:
        async def fetch() -> bytes | None:
            found = self._link.registry.get(query)
            return await self._link.fetch(query) if found and found.can_be_folded else None

        return self._in_loop(fetch())

    def losses(self) -> tuple[int, Offsets]:
        return self._link.losses, self._link.loss_offsets

    def _in_loop(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return asyncio.run_coroutine_threadsafe(work, self._loop).result()
        except (RuntimeError, CancelledError):
            work.close()
            raise ServiceError(503, "the service is stopping") from None
