"""An event on its way to every listener."""

from functools import cached_property

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.rows import Row
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.patterns.index import PatternIndex


class IncomingEvent:
    """It is matched once, and keeps why any of them refused it."""

    def __init__(self, partition: int, event: StreamEvent, index: PatternIndex) -> None:
        self.partition, self.event, self._index = partition, event, index
        self._rows: dict[Pattern, list[Row]] | None = None
        self.refusal: str | None = None
        self.late = False

    def rows(self) -> dict[Pattern, list[Row]]:
        if self._rows is None:
            self._rows = self._index.match(self.event)
        return self._rows

    @cached_property
    def placed(self) -> tuple[dict[Pattern, list[Row]], dict[Pattern, list[int]]]:
        """The rows, and the place in the event of the triple that gave each."""
        rows: dict[Pattern, list[Row]] = {}
        places: dict[Pattern, list[int]] = {}
        for place, matches in self._index.match_each(self.event):
            for pattern, found in matches.items():
                rows.setdefault(pattern, []).extend(found)
                places.setdefault(pattern, []).append(place)
        return rows, places
