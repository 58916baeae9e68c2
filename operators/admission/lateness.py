"""Which events are in time for the queries that go by one clock.

Invariant: an event is admitted exactly when none of the windows it belongs to has closed.
"""

from msgspec import Struct, field

from sparqlwatch.model.inputs import Stream, Window
from sparqlwatch.model.locations import Source, source_of
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.model.times import LAST_EVENT_TIME, format_duration, format_instant
from sparqlwatch.operators.admission.clock import Clock
from sparqlwatch.operators.admission.incoming import Incoming
from sparqlwatch.operators.windows.messages import NEVER


class Timing(Struct):
    """`live` says that the newest event came about on time."""

    clock: Clock = field(default_factory=Clock)
    live: bool = False


class Admission:
    def __init__(self, stream: Stream, windows: list[Window], settings: StreamSettings) -> None:
        self._stream, self._settings = stream, settings
        is_file = source_of(stream.location) is Source.FILE
        self._unbounded = not is_file and stream.until is None
        self._steps = {window.step if window.unit == "time" else 1 for window in windows if window.range}
        self._advice = ". If the file is not in time order, give --sort" if is_file else ""

    def watermark(self, timing: Timing) -> int:
        return max(NEVER, timing.clock.time - self._stream.lateness)

    def refused(self, timing: Timing, query: str, incoming: Incoming, now: int) -> set[int]:
        """Move the clock through a batch. Gives the places of the events that it refuses."""
        clock, read = timing.clock, incoming.read
        clock.follow(incoming.stream.partitions)
        refused = {n for n in range(len(read.times)) if not self._admit(timing, query, incoming, n, now)}
        if incoming.checked is not None:
            is_silent = incoming.is_drained and not clock.active
            clock.check(incoming.split, incoming.checked, read.drained or ())
            if is_silent and timing.live and (delay := self._settings.follow_clock_ms) is not None:
                clock.reach(now - delay)
        return refused

    def _is_late(self, time: int, reached: int) -> bool:
        watermark = max(NEVER, reached - self._stream.lateness)
        return any(time < watermark - watermark % step for step in self._steps)

    def _admit(self, timing: Timing, query: str, incoming: Incoming, place: int, now: int) -> bool:
        clock, time = timing.clock, incoming.read.times[place]
        resumption = incoming.read.resumptions.get(place)
        if resumption is not None and self._is_late(resumption, time) and not self._is_late(resumption, clock.time):
            incoming.refusals[place] = (
                f"the event's time, {format_instant(time)}, is far ahead of the events after it, which reach "
                f"{format_instant(resumption)}, and would make them late{self._advice}"
            )
            return False
        if time < clock.time:
            if self._is_late(time, clock.time):
                incoming.late.add(place)
                incoming.refusals[place] = (
                    f"late for the query {query}: the event's time is {format_instant(time)}, the "
                    f"stream has reached {format_instant(clock.time)}, and the lateness allowed is "
                    f"{format_duration(self._stream.lateness)}{self._advice}"
                )
                return False
        elif time >= LAST_EVENT_TIME:
            incoming.refusals[place] = (
                f"the event's time, {format_instant(time)}, is past the last that a window can hold"
            )
            return False
        elif self._unbounded and time > clock.newest:
            tolerance = self._settings.future_ms
            if time > max(now, clock.newest) + tolerance:
                incoming.refusals[place] = (
                    f"the event's time, {format_instant(time)}, is more than {format_duration(tolerance)} in the "
                    "future (streams.future_ms), and would make the events after it late"
                )
                return False
            timing.live = time >= now - tolerance
        clock.observe(incoming.read.partitions[place], time)
        return True
