"""The configuration of a job and of the service around it.

Settings are shipped to every operator, so they hold no secret, only the names of places that do.
"""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct
from msgspec.structs import replace

from sparqlwatch.model import commands
from sparqlwatch.model.destinations import Destination, Name
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.join_settings import JoinSettings
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.model.topics import DEFAULT_PREFIX, PREFIX_PATTERN

_Count: TypeAlias = Annotated[int, Meta(ge=1)]
_PART_MARGIN_BYTES = 16 * 1024


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Limits(_Table, frozen=True):
    join_rows: _Count = 5_000_000
    """Rows that one operator of one query may hold or produce in a step, in each bucket."""
    memory_bytes: _Count | None = None
    """What the rows of one TaskManager may take, as estimated. The default is half of the machine's memory."""
    message_bytes: Annotated[int, Meta(ge=4096, le=32 * 2**20)] = 900_000
    """Events are split into parts of at most this size."""
    monomials: _Count = 100
    """Monomials of one row's provenance."""


class KafkaSettings(_Table, frozen=True):
    servers: str | None = None
    prefix: Annotated[str, Meta(pattern=PREFIX_PATTERN)] = DEFAULT_PREFIX
    """Of the topics and the transactional ids. It is also the name of the Flink job."""
    delivery: Literal["exactly-once", "at-least-once"] = "exactly-once"
    properties: dict[str, str] = {}
    """Client properties by their Java names, such as `security.protocol`. `${env:NAME}` stands for a secret."""
    properties_file: str | None = None
    """A Java properties file with more of them, read wherever a client starts."""
    partitions: _Count = 4
    """Of the changes topic, when it is created."""
    replicas: _Count | None = None
    """The default is the broker's."""
    changes_retention: str = "7d"
    stream_retention: str = "7d"
    """How long published events are kept as history."""

    def topic(self, channel: Channel) -> str:
        return f"{self.prefix}.{channel}"


class ServiceSettings(_Table, frozen=True):
    """Limits of the HTTP API, and what it assumes when a caller says nothing."""

    queries: _Count = 200_000
    registrations_per_second: _Count = 2000
    batch_size: _Count = 2000
    body_bytes: _Count = 32 * 2**20
    reader_buffer_bytes: _Count = 16 * 2**20
    """A reader who falls this far behind is given a new snapshot."""
    readers: _Count = 1000
    topics: _Count = 1000
    """Stream topics that callers may bring into use while the service runs."""
    hosts: tuple[str, ...] = ()
    """More names by which the service may be reached, as behind a proxy."""
    streams: dict[str, str] = {}
    """From a stream's IRI to where it is, which here may also be a folder. `changes` may name one too."""


class KafkaFacts(_Table, frozen=True):
    """What was found out about Kafka when the job was started."""

    losses: int = 0
    """How often the events in Kafka and the job's state have parted. After each time, every query gets a snapshot."""
    record_bytes: dict[Channel, int] = {}
    """The largest value of a record, for the topics that take less than the job may send."""

    def record_limit(self, channel: Channel) -> int:
        return self.record_bytes.get(channel, commands.MAX_BYTES)


class Settings(_Table, frozen=True):
    limits: Limits = Limits()
    kafka: KafkaSettings = KafkaSettings()
    polling: EndpointSettings = EndpointSettings()
    streams: StreamSettings = StreamSettings()
    join: JoinSettings = JoinSettings()
    service: ServiceSettings = ServiceSettings()
    destinations: dict[Name, Destination] = {}
    flink: dict[str, str | int | bool] = {}
    """Flink options that override the profile in flink-conf/."""
    found: KafkaFacts = KafkaFacts()
    """No table of the configuration file."""

    def within(self, found: KafkaFacts) -> "Settings":
        """With these facts, and with parts of events no larger than the topics take."""
        room = min(map(found.record_limit, (Channel.CHANGES, Channel.REPLIES))) - _PART_MARGIN_BYTES
        limits = replace(self.limits, message_bytes=min(self.limits.message_bytes, room))
        return replace(self, found=found, limits=limits)
