"""Asks a local cluster for a checkpoint when the job has written something.

Under exactly-once delivery a record is committed by the next checkpoint. With a short interval, a service at rest
would spend most of its time on checkpoints, and with a long one events would wait.
"""

import asyncio
import logging

from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.rest import FlinkApi

log = logging.getLogger(__name__)

_GAP_SECONDS = 0.5
"""From one request to the next, at the least. Under a steady load this is the checkpoint interval."""
_WAIT_SECONDS = 0.1


async def checkpoint_on_demand(flink: FlinkApi, name: str, written: asyncio.Event) -> None:
    """For ever. `written` is set when there may be a record that no checkpoint has covered."""
    job: str | None = None
    while True:
        await written.wait()
        written.clear()
        try:
            job = job or await asyncio.to_thread(flink.live_job, name)
            await _checkpoint(flink, job)
        except JobError as error:
            # The job is starting or has failed, which `/health` reports.
            log.debug("no checkpoint now: %s", error)
            job = None
            written.set()
            await asyncio.sleep(_GAP_SECONDS)


async def _checkpoint(flink: FlinkApi, job: str | None) -> None:
    if job is None:
        raise JobError("there is no job")
    trigger = await asyncio.to_thread(flink.call, f"/jobs/{job}/checkpoints", {})
    path = f"/jobs/{job}/checkpoints/{trigger['request-id']}"
    await asyncio.sleep(_GAP_SECONDS)
    while (outcome := await asyncio.to_thread(flink.outcome, path)) is None:
        await asyncio.sleep(_WAIT_SECONDS)
    if outcome.get("checkpointId") is None:
        raise JobError("the checkpoint has failed")
