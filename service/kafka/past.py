"""One query's messages in the changes topic, newest first. The topic is read backwards, in ever longer stretches."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError
from kafka.partitioner import murmur2

from sparqlwatch.connectors import kafka
from sparqlwatch.model.events import Event, decode_event
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.times import parse_instant
from sparqlwatch.service.errors import ServiceError

_FIRST_STRETCH_MS, _GROWTH = 60_000, 4
MOST_RECORDS, MOST_BYTES = 2_000_000, 256 * 2**20
"""Of all queries that are read through, and of this query. History ends where either would be passed."""
_SILENT_SECONDS = 30


class _TooMuchError(Exception):
    pass


@contextmanager
def kept_messages(settings: KafkaSettings, query: str) -> Iterator["KeptMessages"]:
    """Most readers stop half way, so the iterator cannot be the one that closes the consumer."""
    try:
        with closing(kafka.consumer(settings, fetch_max_wait_ms=50)) as consumer:
            yield KeptMessages(settings, query, consumer)
    except KafkaError as error:
        raise ServiceError(503, f"Kafka does not answer: {error}") from None


class KeptMessages:
    """It blocks. Once it has been read to its end, no message from `kept_since` on was left out."""

    def __init__(self, settings: KafkaSettings, query: str, consumer: Any) -> None:
        self._settings, self._key, self._consumer = settings, query.encode(), consumer
        self._records = self._bytes = 0
        self.kept_since = time.time_ns() // 1_000_000

    def __iter__(self) -> Iterator[Event]:
        with suppress(_TooMuchError):
            yield from self._read(self._consumer)

    def _read(self, consumer: Any) -> Iterator[Event]:
        """The query's events are where Kafka's producers put them now, or did when the topic had fewer partitions."""
        topic, spread = self._settings.topic(Channel.CHANGES), murmur2(self._key) & 0x7FFFFFFF
        count = len(consumer.partitions_for_topic(topic)) or 1
        numbers = {spread % each for each in range(min(self._settings.partitions, count), count + 1)}
        partitions = [TopicPartition(topic, number) for number in sorted(numbers)]
        firsts, ends, now = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions), self.kept_since
        oldest = consumer.offsets_for_times(dict.fromkeys(partitions, 0))
        cut = [oldest[each].timestamp if oldest[each] else now for each in partitions if firsts[each]]
        whole_since = max(cut, default=min([now, *(each.timestamp for each in oldest.values() if each)]))
        stretch = _FIRST_STRETCH_MS
        while any(ends[each] > firsts[each] for each in partitions):
            since, stretch = max(now - stretch, 0), stretch * _GROWTH
            found = consumer.offsets_for_times(dict.fromkeys(partitions, since))
            starts = {each: min(found[each].offset if found[each] else ends[each], ends[each]) for each in partitions}
            starts = firsts if since < min([now, *(each.timestamp for each in oldest.values() if each)]) else starts
            messages = [
                message for each in partitions for message in self._between(consumer, each, starts[each], ends[each])
            ]
            if len(partitions) > 1:
                messages.sort(key=lambda message: (parse_instant(message.time), message.seq))
            yield from reversed(messages)
            ends, self.kept_since = starts, max(since, whole_since)
        self.kept_since = whole_since

    def _between(self, consumer: Any, partition: Any, start: int, end: int) -> Iterator[Event]:
        consumer.assign([partition])
        consumer.seek(partition, start)
        deadline = time.monotonic() + _SILENT_SECONDS
        while (consumer.position(partition) or 0) < end:
            if time.monotonic() > deadline:
                raise ServiceError(503, "Kafka does not hand back the events")
            for record in consumer.poll(250).get(partition, ()):
                self._records, deadline = self._records + 1, time.monotonic() + _SILENT_SECONDS
                if record.key == self._key and record.offset < end:
                    self._bytes += len(record.value)
                    yield decode_event(record.value)
            if self._records > MOST_RECORDS or self._bytes > MOST_BYTES:
                raise _TooMuchError
