"""Pings the job, and has it reconciled with the commands topic whenever it may have missed a command."""

import asyncio
import logging
import time
from collections.abc import Set
from contextlib import suppress

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.kafka.producers import TIMEOUT_SECONDS
from sparqlwatch.service.kafka.reconciler import reconcile

log = logging.getLogger(__name__)

_PING_SECONDS, _QUICK_PING_SECONDS = 20, 2
"""Between pings, while the job answers and while it does not."""


class Heartbeat:
    """Only its properties may be used from another thread."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._wake = asyncio.Event()
        self._restarted = time.monotonic()
        self._answered: float | None = None
        """When the newest ping that has been answered was sent."""
        self._waiting: list[float] = []
        self._round_trip = 0.0
        self._unreconciled = asyncio.Event()
        self._unreconciled.set()
        self._answering = asyncio.Event()
        self.lost: frozenset[Channel] = frozenset()
        """The topics whose loss has not yet been made up for."""
        self.failure: str | None = None
        """Of the last ping."""

    @property
    def job_answers(self) -> bool:
        """Whether the job has lately answered a ping that was sent since the last `recheck`."""
        asked = self._answered
        recent = time.monotonic() - TIMEOUT_SECONDS - _PING_SECONDS
        return asked is not None and asked >= max(self._restarted, recent)

    def lag(self) -> float:
        """The seconds that the last ping took, or that a newer one has waited."""
        waiting = [asked for asked in self._waiting if asked > (self._answered or 0)]
        return max([self._round_trip, *(time.monotonic() - asked for asked in waiting)])

    def recheck(self, lost: Set[Channel]) -> None:
        """The job or Kafka has been started again, or these topics have lost records."""
        self._restarted, self.lost = time.monotonic(), self.lost | lost
        self._link.registry.incomplete |= Channel.COMMANDS in lost
        self._answering.clear()
        self._unreconciled.set()
        self._wake.set()

    async def run(self) -> None:
        """For ever. Pings overlap, so one that is lost does not delay the next."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_reconciled())
            while True:
                self._wake.clear()
                tasks.create_task(self._ping())
                with suppress(TimeoutError):
                    await asyncio.wait_for(
                        self._wake.wait(), _PING_SECONDS if self.job_answers else _QUICK_PING_SECONDS
                    )

    async def _ping(self) -> None:
        self._waiting.append(asked := time.monotonic())
        try:
            await self._link.ping()
        except ServiceError as error:
            if asked > (self._answered or 0):
                self.failure = str(error)
                self._answering.clear()
                self._unreconciled.set()
        else:
            self._answered, self.failure = max(asked, self._answered or asked), None
            self._round_trip = time.monotonic() - asked
            if self.job_answers:
                self._answering.set()
        finally:
            self._waiting.remove(asked)

    async def _keep_reconciled(self) -> None:
        while True:
            await self._unreconciled.wait()
            await self._answering.wait()
            self._unreconciled.clear()
            try:
                await reconcile(self._link, self.lost)
            except (ServiceError, UserError) as error:
                log.warning("the job cannot be compared with the commands topic now: %s", error)
                self._answering.clear()
                self._unreconciled.set()
            if not self._unreconciled.is_set():
                self.lost = frozenset()
