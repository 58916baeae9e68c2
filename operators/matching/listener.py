"""One windowed query on one stream, in the match stage.

Invariant: an event is passed on exactly when none of the windows it belongs to has closed. Each listener has
its own clock, so what a query sees does not depend on the queries that came before it.
"""

from functools import cached_property

from msgspec import Struct, field

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import Row
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.times import LAST_EVENT_TIME, format_duration, format_instant
from sparqlwatch.model.topics import topic_of
from sparqlwatch.operators.matching.clock import Clock
from sparqlwatch.operators.matching.readers import Batch
from sparqlwatch.operators.patterns.index import PatternIndex
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.windows.messages import NEVER, Arrival, Arrivals, Layout


class IncomingEvent:
    """An event on its way to every listener. It is matched once, and keeps why any of them refused it."""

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


class ListenerDefinition(Struct):
    """What is stored of a listener, once."""

    query: str
    stream: int
    layout: Layout


class Timing(Struct):
    """What is stored of a listener as it reads. `live` says that its newest event came about on time."""

    clock: Clock = field(default_factory=Clock)
    live: bool = False


class Listener:
    def __init__(self, context: Context, definition: ListenerDefinition, timing: Timing) -> None:
        self._context, self._definition, self.timing = context, definition, timing
        layout = definition.layout
        self._stream = layout.streams[definition.stream]
        self._unbounded = topic_of(self._stream.location) is not None and self._stream.until is None
        windows = {number: window for number, window in enumerate(layout.windows) if window.stream == definition.stream}
        self.patterns = {n: source.pattern for n, source in enumerate(layout.inputs) if source.window in windows}
        self._steps = {window.step if window.unit == "time" else 1 for window in windows.values() if window.range}
        self._counts_triples = any(window.unit == "triples" for window in windows.values())
        self._provenance = any(operand.provenance for operand in layout.operands)

    def send(self, message: object) -> None:
        self._context.send(Stage.ROUTE, self._definition.layout.family, message)

    def report(self, arrivals: list[Arrival], ended: bool) -> None:
        self.send(Arrivals(self._definition.stream, arrivals, self._watermark(), ended))

    def take(self, arriving: list[IncomingEvent], batch: Batch) -> bool:
        """Pass a batch on, and say whether `timing` has changed."""
        clock, now = self.timing.clock, self._context.now()
        before = (clock.time, clock.checked, len(clock.active))
        clock.include(batch.position.offsets)
        arrivals = [self._arrival(incoming) for incoming in arriving if self._admit(incoming, now)]
        if batch.drained is not None:
            silent = not clock.active and len(batch.drained) == len(clock.partitions)
            clock.check(batch.drained)
            delay = self._context.settings.streams.follow_clock_ms
            if silent and self.timing.live and delay is not None:
                clock.reach(now - delay)
        if arrivals or batch.ended or clock.time != before[0]:
            self.report(arrivals, batch.ended)
        return bool(arrivals) or before != (clock.time, clock.checked, len(clock.active))

    def _watermark(self) -> int:
        return max(NEVER, self.timing.clock.time - self._stream.lateness)

    def _admit(self, incoming: IncomingEvent, now: int) -> bool:
        clock, time = self.timing.clock, incoming.event.time
        if time < clock.time:
            watermark = self._watermark()
            if any(time < watermark - watermark % step for step in self._steps):
                incoming.late = True
                incoming.refusal = (
                    f"late for the query {self._definition.query}: the event's time is {format_instant(time)}, the "
                    f"stream has reached {format_instant(clock.time)}, and the lateness allowed is "
                    f"{format_duration(self._stream.lateness)}"
                )
                return False
        elif time >= LAST_EVENT_TIME:
            incoming.refusal = f"the event's time, {format_instant(time)}, is past the last that a window can hold"
            return False
        elif self._unbounded and time > clock.newest:
            tolerance = self._context.settings.streams.future_ms
            if time > max(now, clock.newest) + tolerance:
                incoming.refusal = (
                    f"the event's time, {format_instant(time)}, is more than {format_duration(tolerance)} in the "
                    "future (streams.future_ms), and would make the events after it late"
                )
                return False
            self.timing.live = time >= now - tolerance
        clock.observe(incoming.partition, time)
        return True

    def _arrival(self, incoming: IncomingEvent) -> Arrival:
        event = incoming.event
        found = incoming.placed[0] if self._counts_triples else incoming.rows()
        rows = {number: found[pattern] for number, pattern in self.patterns.items() if pattern in found}
        arrival = Arrival(event.time, len(event.quads), rows)
        if self._counts_triples:
            arrival.places = {number: incoming.placed[1][self.patterns[number]] for number in rows}
        if self._provenance and rows:
            name = event.name
            arrival.token = token(self._stream.iri, event.time, name[1:-1] if name[0] == "<" else name)
        return arrival
