"""The windows of one registration: from matched events to slides.

Law: the sum of an operand's changes up to a slide is the set of its pattern's matches in the window that has
closed by that slide's end.

The state is the batches of events that some window still needs, each written once, and one small record of
progress. It grows with the windows and with the distance between the streams, never with their length.
"""

import heapq
from collections.abc import Iterator

from msgspec import Struct

from sparqlwatch.model.rows import Rows
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.windows.frames import Moment
from sparqlwatch.operators.windows.messages import (
    NEVER,
    Arrival,
    Arrivals,
    Begin,
    FromWindows,
    Health,
    Layout,
    Leave,
    Slide,
    Slides,
    ToWindows,
    Unlistened,
)
from sparqlwatch.operators.windows.timeline import Progress, Timeline

_QUERY, _EVENTS = "query", "events"
_MESSAGE_ROWS = 50_000
"""Slides travel together up to this many rows."""
_SLIDE_ROWS = 10
"""What a slide weighs beside its rows, so that a message of empty ones is bounded too."""


class _Stored(Struct, array_like=True):
    stream: int
    first: int
    events: list[Arrival]


class Windows:
    """Call `restore` first. `apply` and `resume` do their work as their outputs are taken."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._layout: Layout | None = context.store.get(_QUERY, "layout", Layout)
        self._left: list[int] = context.store.get(_QUERY, "left", list[int]) or []
        self._timeline: Timeline | None = None
        """None once the query has ended, failed or left."""
        self._batches: dict[int, list[tuple[Moment, str]]] = {}
        """For each stream, a heap of the stored batches by their last event."""

    def restore(self) -> dict[str, Rows] | None:
        """Rebuild the stored windows, if any. Gives each operand's rows, the sum of all earlier slides."""
        progress: Progress | None = self.context.store.get(_QUERY, "progress", Progress)
        if self._layout is None or progress is None:
            return None
        self._timeline = Timeline(self._layout, progress)
        batch: _Stored
        for name, batch in self.context.store.items(_EVENTS, _Stored):
            self._timeline.add(batch.stream, batch.first, batch.events)
            self._track(name, batch)
        return self._timeline.restore()

    def apply(self, message: ToWindows) -> Iterator[FromWindows]:
        match message:
            case Begin() if self._layout is None:
                self._layout, self._timeline = message.layout, Timeline(message.layout, Progress())
                self.context.store.put(_QUERY, "layout", message.layout)
                self.context.store.put(_QUERY, "progress", self._timeline.progress)
            case Arrivals() if self._timeline is not None:
                yield from self._receive(self._timeline, message)
            case Health() if self._timeline is not None:
                yield message
                if message.state == "error":
                    self._stop()
            case Leave():
                yield from self._leave(message.stream)

    def resume(self) -> Iterator[FromWindows]:
        """For the timer: go on with a long run of slides that was interrupted."""
        if self._timeline is not None:
            yield from self._advance(self._timeline, announce=False)

    def _receive(self, timeline: Timeline, message: Arrivals) -> Iterator[FromWindows]:
        announce = message.stream not in timeline.progress.streams
        if message.events:
            batch = _Stored(message.stream, timeline.progress.events + 1, message.events)
            name = f"{batch.first:016x}"
            self.context.store.put(_EVENTS, name, batch)
            self._track(name, batch)
        timeline.receive(message)
        return self._advance(timeline, announce)

    def _advance(self, timeline: Timeline, announce: bool) -> Iterator[FromWindows]:
        assert self._layout is not None
        if len(timeline.progress.streams) == len(self._layout.streams):
            yield from self._slide(timeline, announce)
        held = timeline.held()
        self.context.gauge("window_held_rows", held)
        if timeline.progress.finished:
            self._stop()
        elif held > self.context.settings.streams.held_rows:
            yield self._overflow(self._layout, timeline.progress)
            self._stop()
        else:
            self.context.store.put(_QUERY, "progress", timeline.progress)
            for stream, batches in self._batches.items():
                oldest = timeline.oldest(stream)
                while batches and batches[0][0] < oldest:
                    self.context.store.delete(_EVENTS, heapq.heappop(batches)[1])
            if timeline.interrupted:
                self.context.set_timer(self.context.now())

    def _slide(self, timeline: Timeline, announce: bool) -> Iterator[Slides]:
        slides: list[Slide] = []
        size = 0
        for slide in timeline.slides():
            if size > _MESSAGE_ROWS:
                yield Slides(slides)
                slides, size = [], 0
            slides.append(slide)
            size += _SLIDE_ROWS + sum(map(len, slide.changes.values()))
        if slides or announce or timeline.progress.finished:
            yield Slides(slides, timeline.progress.finished)

    def _overflow(self, layout: Layout, progress: Progress) -> Health:
        limit = self.context.settings.streams.held_rows
        message = f"more than {limit:,} rows are waiting for a window to close (streams.held_rows)"
        times = [
            (progress.streams[number].watermark if number in progress.streams else NEVER, stream.iri)
            for number, stream in enumerate(layout.streams)
            if number not in progress.streams or not progress.streams[number].ended
        ]
        time, slowest = min(times, default=(NEVER, layout.streams[0].iri))
        if len(layout.streams) > 1:
            reached = "has given no event" if time == NEVER else f"has only reached {format_instant(time)}"
            message += f": <{slowest}> {reached}, and the streams of one query must cover the same time"
        return Health(slowest, "error", message)

    def _track(self, name: str, batch: _Stored) -> None:
        last = max([(event.time, number) for number, event in enumerate(batch.events, batch.first)])
        heapq.heappush(self._batches.setdefault(batch.stream, []), (last, name))

    def _stop(self) -> None:
        self._timeline, self._batches = None, {}
        self.context.store.clear(_EVENTS)
        self.context.store.delete(_QUERY, "progress")
        self.context.gauge("window_held_rows", 0)

    def _leave(self, stream: int) -> Iterator[Unlistened]:
        assert self._layout is not None
        self._left.append(stream)
        if len(self._left) < len(self._layout.streams):
            self.context.store.put(_QUERY, "left", self._left)
        else:
            self._stop()
            self.context.store.clear(_QUERY)
            yield Unlistened()
