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
    """Client properties by their Java names, such as `security.protocol`."""


class Settings(_Table, frozen=True):
    limits: Limits = Limits()
    kafka: KafkaSettings = KafkaSettings()
    polling: EndpointSettings = EndpointSettings()
    streams: StreamSettings = StreamSettings()
    join: JoinSettings = JoinSettings()
    flink: dict[str, str | int | bool] = {}
    """Flink options that override the profile in flink-conf/."""
