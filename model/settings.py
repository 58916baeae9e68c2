"""The configuration of a job and of the service around it.

Settings are shipped to every operator, so they hold no secret, only the names of places that do.
"""

from typing import Literal

from msgspec import Struct

from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.join_settings import JoinSettings
from sparqlwatch.model.stream_settings import StreamSettings


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Limits(_Table, frozen=True):
    join_rows: int = 5_000_000
    """Rows that one operator of one query may hold or produce in a step, in each bucket."""
    message_bytes: int = 900_000
    """Events are split into parts of at most this size."""
    monomials: int = 100
    """Monomials of one row's provenance."""


class KafkaSettings(_Table, frozen=True):
    servers: str | None = None
    delivery: Literal["exactly-once", "at-least-once"] = "exactly-once"
    properties: dict[str, str] = {}
    """Client properties by their Java names, such as `security.protocol`. `${env:NAME}` stands for a secret."""
    properties_file: str | None = None
    """A Java properties file with more of them, read wherever a client starts."""
    partitions: int = 4
    """Of the changes topic, when it is created."""
    replicas: int | None = None
    """The default is the broker's."""
    changes_retention: str = "7d"
    stream_retention: str = "7d"
    """How long published events are kept as history."""


class ServiceSettings(_Table, frozen=True):
    """Limits of the HTTP API, and what it assumes when a caller says nothing."""

    queries: int = 200_000
    registrations_per_second: int = 2000
    batch_size: int = 2000
    body_bytes: int = 32 * 2**20
    query_bytes: int = 2**20
    reader_buffer_bytes: int = 16 * 2**20
    """A reader who falls this far behind is given a new snapshot."""
    readers: int = 1000
    hosts: tuple[str, ...] = ()
    """More names by which the service may be reached, as behind a proxy."""
    streams: dict[str, str] = {}
    """From a stream's IRI to `kafka:TOPIC`."""


class Settings(_Table, frozen=True):
    limits: Limits = Limits()
    kafka: KafkaSettings = KafkaSettings()
    polling: EndpointSettings = EndpointSettings()
    streams: StreamSettings = StreamSettings()
    join: JoinSettings = JoinSettings()
    service: ServiceSettings = ServiceSettings()
    flink: dict[str, str | int | bool] = {}
    """Flink options that override the profile in flink-conf/."""
