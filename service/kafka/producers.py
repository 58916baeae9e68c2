"""Writes to Kafka, so that one refused record harms no other request.

An idempotent producer that has had a record refused fails every later one. So each write has a producer to itself,
and one that has failed is not used again.
"""

import asyncio
from collections.abc import Sequence
from typing import Any, TypeAlias

from kafka import errors

from sparqlwatch.connectors import kafka
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service.errors import ServiceError

Records: TypeAlias = Sequence[tuple[bytes | None, bytes | None]]
Headers: TypeAlias = list[tuple[str, bytes]] | None

TIMEOUT_SECONDS = 60
"""How long a caller waits for Kafka or for the job."""
_MOST_PRODUCERS = 4
_METADATA_MS = 10_000


class Producers:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._idle: list[Any] = []
        self._free = asyncio.Semaphore(_MOST_PRODUCERS)

    async def write(self, topic: str, records: Records, headers: Headers = None) -> int:
        """Returns the offset of the last record, once all are durable. Raises `ServiceError`."""
        try:
            async with self._free:
                return await asyncio.to_thread(self._write, topic, records, headers)
        except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
            raise ServiceError(413, f"a record is larger than the topic {topic} takes (max.message.bytes)") from None
        except errors.AuthorizationError:
            raise ServiceError(403, f"Kafka's ACLs do not let this service write to the topic {topic}") from None
        except (errors.KafkaError, kafka.Unreachable) as error:
            raise ServiceError(503, f"Kafka does not take records now: {error}") from None

    def close(self) -> None:
        """It may be used again, and then connects anew."""
        idle, self._idle = self._idle, []
        for producer in idle:
            producer.close(timeout=1)

    def _write(self, topic: str, records: Records, headers: Headers) -> int:
        try:
            producer = self._idle.pop()
        except IndexError:
            patience = {"delivery_timeout_ms": TIMEOUT_SECONDS * 1000, "max_block_ms": _METADATA_MS}
            producer = kafka.producer(self._settings, **patience)
        try:
            sent = [producer.send(topic, value, key, headers) for key, value in records]
            last = max(int(future.get(TIMEOUT_SECONDS).offset) for future in sent)
        except BaseException:
            producer.close(timeout=1)
            raise
        self._idle.append(producer)
        return last
