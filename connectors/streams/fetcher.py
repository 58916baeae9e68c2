"""The network side of reading a topic: a thread that fills a short queue with committed records.

Guarantee: each chunk holds exactly the records between the previous chunk's position and its own.
Resume point: the position of any chunk. A partition that it does not name is read from its beginning.
Failure: it reconnects for ever, but gives up on a topic that it may not read or cannot decode.
"""

import time
from collections.abc import Iterable, Sequence
from typing import Any

from kafka import TopicPartition, errors
from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.connectors.kafka import consumer
from sparqlwatch.connectors.streams.background import Background, StoppedError, UnreachableError
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.readers import Position

_CHUNK_BYTES = 2**21
_POLL_MS = 100
_REQUEST_MS = 5000
_METADATA_MS = 2000
_FINAL = (errors.AuthorizationError, errors.InvalidTopicError, errors.UnsupportedCodecError, errors.CorruptRecordError)


class Chunk(Struct):
    """`records` are kafka-python's. `loss` tells of a partition's records that Kafka no longer has."""

    position: Position
    records: list[Any] = []
    drained: list[int] | None = None
    checked_at: int = 0
    lag: int = 0
    loss: tuple[int, str] | None = None
    ended: bool = False


class Fetcher(Background[Chunk]):
    silence, longest_retry = "the broker does not answer", 0.5

    def __init__(self, topic: str, stream: Stream, split: int, position: Position | None, settings: Settings) -> None:
        super().__init__(f"the topic {topic}", position is not None, settings.streams)
        self._topic, self._stream, self._split, self._settings = topic, stream, split, settings
        self._position = position or Position({})
        self._unconfirmed: dict[int, tuple[int, int]] = {}
        """The partitions whose last record is being read again, to see that it is still the same one."""

    def session(self) -> None:
        try:
            self._consume()
        except _FINAL as error:
            raise UserError(str(error)) from None
        except (errors.KafkaError, UserError, OSError) as error:
            raise UnreachableError(str(error)) from None

    def _consume(self) -> None:
        client = consumer(
            self._settings.kafka,
            auto_offset_reset="none",
            fetch_max_wait_ms=_POLL_MS,
            max_partition_fetch_bytes=2 * _CHUNK_BYTES,
            fetch_max_bytes=4 * _CHUNK_BYTES,
            max_poll_records=4000,
            metadata_max_age_ms=_METADATA_MS,
            metrics_enabled=False,
        )
        try:
            if not self.started:
                self._put(Chunk(self._start(client)))
            next_check = 0.0
            while not self._finished():
                if time.monotonic() >= next_check:
                    self._check(client)
                    next_check = time.monotonic() + self._settings.streams.idle_ms / 1000
                self._poll(client)
            self._put(Chunk(self._position, ended=True))
        finally:
            client.close(autocommit=False, timeout_ms=_POLL_MS)

    def _start(self, client: Any) -> Position:
        partitions = self._partitions(client)
        starts = ends = _numbered(client.end_offsets(partitions, _REQUEST_MS)) if partitions else {}
        since, until = self._stream.since, self._stream.until
        if partitions and (since is not None or until is not None):
            # An event may be ahead of its record by this much.
            earliest = max(0, (since or 0) - self._settings.streams.future_ms)
            found = _numbered(client.offsets_for_times(dict.fromkeys(partitions, earliest), _REQUEST_MS))
            starts = {number: min(end, found[number].offset) if found[number] else end for number, end in ends.items()}
        return Position(starts, None if until is None else ends, started=time.time_ns() // 1_000_000)

    def _check(self, client: Any) -> None:
        """Take on new partitions, and tell which have nothing to read. This also proves that the broker is there."""
        known, bounded = self._position.offsets, self._position.ends is not None
        now = time.time_ns() // 1_000_000
        partitions = self._named(known if bounded else {*known, *(p.partition for p in self._partitions(client))})
        if not partitions:
            self._put(Chunk(self._position, drained=[], checked_at=now))
            return
        new = [partition for partition in partitions if partition.partition not in known]
        position = self._moved(_numbered(client.beginning_offsets(new, _REQUEST_MS)) if new else {})
        reached = _numbered(client.end_offsets(partitions, _REQUEST_MS))
        ends = reached | (position.ends or {})
        if set(partitions) != client.assignment():
            client.assign(partitions)
            self._unconfirmed = dict(position.last)
            for partition in partitions:
                last = position.last.get(partition.partition)
                client.seek(partition, last[0] if last else position.offsets[partition.partition])
        lags = {number: max(ends[number] - at, 0) for number, at in position.offsets.items()}
        drained = [number for number, lag in lags.items() if not lag]
        self._put(Chunk(position, drained=drained, checked_at=now, lag=sum(lags.values())))
        # A fetch at the very end of a partition only waits, so it would not show that the last record is gone.
        for partition in self._named(n for n, (offset, _) in self._unconfirmed.items() if reached[n] == offset):
            self._find_place(client, partition, reached[partition.partition])

    def _poll(self, client: Any) -> None:
        if self.stopping.is_set():
            raise StoppedError
        if not client.assignment():
            self.stopping.wait(_POLL_MS / 1000)
            return
        try:
            polled = client.poll(_POLL_MS)
        except errors.OffsetOutOfRangeError as error:
            for partition, offset in error.args[0].items():
                self._find_place(client, partition, offset)
            return
        ends = self._position.ends
        records: list[Any] = []
        size = 0
        for partition, batch in polled.items():
            for record in self._confirmed(client, partition, batch):
                if ends is None or record.offset < ends[record.partition]:
                    records.append(record)
                    size += len(record.value or b"")
                    if size >= _CHUNK_BYTES:
                        self._put(Chunk(self._moved({}, records), records))
                        records, size = [], 0
        # The client's position is also past transaction markers and aborted records.
        reached = {}
        for partition in client.assignment():
            at, last = client.position(partition, _REQUEST_MS), self._unconfirmed.get(partition.partition)
            if at is not None and (last is None or at > last[0]):
                reached[partition.partition] = at
        position = self._moved(reached, records)
        if position != self._position:
            self._put(Chunk(position, records))

    def _confirmed(self, client: Any, partition: Any, batch: list[Any]) -> list[Any]:
        """The records that are new. There are none if the partition is not the one that was being read."""
        last = self._unconfirmed.pop(partition.partition, None)
        if last is None or batch[0].offset >= self._position.offsets[partition.partition]:
            return batch
        if (batch[0].offset, batch[0].timestamp) == last:
            return batch[1:]
        self._skip_to(client, partition, self._first_newer(client, partition))
        return []

    def _find_place(self, client: Any, partition: Any, missing: int) -> None:
        """Retention has passed the offset, or the partition no longer reaches it."""
        self._unconfirmed.pop(partition.partition, None)
        oldest = client.beginning_offsets([partition], _REQUEST_MS)[partition]
        if missing >= oldest:
            self._skip_to(client, partition, self._first_newer(client, partition))
        elif (stored := self._position.offsets[partition.partition]) >= oldest:
            client.seek(partition, stored)
        else:
            self._skip_to(client, partition, oldest)

    def _first_newer(self, client: Any, partition: Any) -> int:
        """The offset of the first record that was written after the last one read, or else the end."""
        end: int = client.end_offsets([partition], _REQUEST_MS)[partition]
        last = self._position.last.get(partition.partition)
        after = last[1] + 1 if last else self._position.started
        found = after is not None and client.offsets_for_times({partition: after}, _REQUEST_MS)[partition]
        return min(found.offset, end) if found else end

    def _skip_to(self, client: Any, partition: Any, offset: int) -> None:
        client.seek(partition, offset)
        number = partition.partition
        loss = (
            f"partition {number} of the topic {self._topic} no longer has the offset "
            f"{self._position.offsets[number]}; reading goes on at {offset}"
        )
        last = {other: record for other, record in self._position.last.items() if other != number}
        started = self._position.last[number][1] + 1 if number in self._position.last else self._position.started
        self._put(Chunk(replace(self._moved({number: offset}), last=last, started=started), loss=(number, loss)))

    def _finished(self) -> bool:
        position = self._position
        return position.ends is not None and all(position.offsets[n] >= end for n, end in position.ends.items())

    def _partitions(self, client: Any) -> list[Any]:
        return self._named(
            n for n in client.partitions_for_topic(self._topic) if n % self._stream.splits == self._split
        )

    def _named(self, numbers: Iterable[int]) -> list[Any]:
        return [TopicPartition(self._topic, number) for number in sorted(numbers)]

    def _moved(self, offsets: dict[int, int], records: Sequence[Any] = ()) -> Position:
        """The position after these records, and then at these offsets."""
        last = {record.partition: (record.offset, record.timestamp) for record in records}
        offsets = self._position.offsets | {number: offset + 1 for number, (offset, _) in last.items()} | offsets
        return replace(self._position, offsets=offsets, last=self._position.last | last)

    def _put(self, chunk: Chunk) -> None:
        self.put(chunk)
        self._position = chunk.position


def _numbered(by_partition: dict[Any, Any]) -> dict[int, Any]:
    return {partition.partition: value for partition, value in by_partition.items()}
