"""What the probe stage takes, by a key beside each split that a family reads."""

from typing import NamedTuple, TypeAlias

from sparqlwatch.operators.patterns.coded import CodedRows
from sparqlwatch.operators.runtime.stage import Message


class Hold(Message, tag="Hold"):
    batch: int
    rows: CodedRows


class ProbeOf(NamedTuple):
    """A row of the `operand` passes only if the filters of this `builder` accept its values in the `columns`."""

    operand: str
    columns: tuple[int, ...]
    builder: int


class Filters(Message, tag="Filters"):
    """Once the `batches` are here, give every bucket the rows that pass, as the delivery `release`. Then `forget` some.

    `filters` has all of each builder's by their generation, and None for one that has not changed. The builders were
    sent `key_bytes` from this split.
    """

    family: str
    buckets: int
    release: int
    batches: list[int] = []
    forget: list[int] = []
    key_bytes: int = 0
    probes: list[ProbeOf] = []
    filters: list[dict[int, bytes | None]] = []


ToProbe: TypeAlias = Hold | Filters
