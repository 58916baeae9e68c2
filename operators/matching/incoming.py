"""A batch of events on its way to every listener. It is matched once, and keeps why any of them refused an event."""

from functools import cached_property

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.patterns.columns import Columns
from sparqlwatch.operators.patterns.index import Matches, PatternIndex


class Incoming:
    """`refusals` and `late` are by the event's place."""

    def __init__(self, events: list[tuple[int, StreamEvent]], index: PatternIndex) -> None:
        self.partitions, self.events = [partition for partition, _ in events], [event for _, event in events]
        self._index = index
        self.refusals: dict[int, str] = {}
        self.late: set[int] = set()

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.events)

    @cached_property
    def matches(self) -> dict[Pattern, Matches]:
        return self._index.match_batch(self.columns)
