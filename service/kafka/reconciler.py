"""Makes the job and the commands topic agree, and keeps that topic no larger than its queries.

The topic is right, unless it has lost records. The job then gives back the queries that it lacks. A query that only
the topic has is never dropped, so one whose removal was lost comes back.
"""

import asyncio
import logging
from collections.abc import Iterator, Sequence, Set
from typing import TypeVar

from sparqlwatch.model import commands
from sparqlwatch.model.reports import Channel
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.link import Link

log = logging.getLogger(__name__)

_T = TypeVar("_T")
_BATCH = 500
_RETRY_SECONDS = 5


async def reconcile(link: Link, lost: Set[Channel]) -> None:
    """`lost` are the topics that have lost records. Raises `ServiceError`, and may then be called again."""
    registry = link.registry
    async with link.writing:
        held = await link.list_job_queries()
        if registry.incomplete or Channel.COMMANDS in lost:
            await _restore(link, held)
        stray = [name for name in held if registry.get(name) is None]
        stray += [query.id for query in registry if query.offset is None]
        if stray:
            log.warning("removing %d queries that the commands topic does not have, such as %r", len(stray), stray[0])
            await link.send_commands([commands.Remove(name) for name in stray])
        missing = [query.offset for query in registry if query.offset is not None and held.get(query.id) != query.epoch]
        for offsets in _batches(sorted(missing)):
            await link.send_commands(await asyncio.to_thread(link.read_commands, offsets))
        failed = [commands.Suspend(query.id, query.epoch) for query in registry if registry.state(query) == "error"]
        await link.send_commands([*failed, *([commands.Restate(Channel.CHANGES in lost)] if lost else [])])
        registry.incomplete = False
        registry.changed.notify()


async def write_tombstones(link: Link) -> None:
    """For ever. Compaction keeps the last record of each key, even one that says that the key is finished."""
    registry = link.registry
    while True:
        await registry.changed.wait(lambda: registry.finished)
        try:
            async with link.writing:
                keys = list(registry.finished)
                await link.send([(key.decode(errors="replace"), None) for key in keys])
                registry.finished.difference_update(keys)
        except ServiceError as error:
            log.warning("tombstones cannot be written now: %s", error)
            await asyncio.sleep(_RETRY_SECONDS)


async def _restore(link: Link, held: dict[str, str]) -> None:
    stored = {(query.id, query.epoch) for query in link.registry if query.offset is not None}
    lacking = [name for name, epoch in held.items() if (name, epoch) not in stored]
    for names in _batches(lacking):
        await link.send_commands(await link.recall(list(names)))
    if lacking:
        log.warning("%d queries that Kafka had lost were restored from the job", len(lacking))


def _batches(items: Sequence[_T]) -> Iterator[Sequence[_T]]:
    return (items[start : start + _BATCH] for start in range(0, len(items), _BATCH))
