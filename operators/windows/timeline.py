"""All the windows of one group, on one axis of event time.

Law: at each moment, each window is the last of its kind to have closed by then, and a slide is the change
from one moment to the next. The axis is followed only as far as every stream's watermark, so the slides do
not depend on how the streams interleave.
"""

from collections.abc import Iterator

from msgspec import Struct, field

from sparqlwatch.operators.windows.frames import CountFrame, Moment, TimeFrame, frame_of, next_end
from sparqlwatch.operators.windows.messages import NEVER, Arrival, Arrivals, Layout, Slide

_LAST = 2**62
_UNCHANGED_SLIDES = 2000


class StreamTime(Struct, array_like=True):
    """How far one stream has come."""

    watermark: int = NEVER
    newest: int = NEVER
    ended: bool = False
    reading: bool = True


class Progress(Struct):
    """With the events that are still needed, this is all that a timeline must remember."""

    streams: dict[int, StreamTime] = field(default_factory=dict, name="readings")
    events: int = 0
    moment: Moment = (NEVER, 0)
    counts: list[int] = []
    last_end: int | None = None
    finished: bool = False


class Timeline:
    def __init__(self, layout: Layout, progress: Progress) -> None:
        self._layout, self.progress = layout, progress
        self.frames = [frame_of(number, window) for number, window in enumerate(layout.windows)]
        self._timed = [frame for frame in self.frames if isinstance(frame, TimeFrame)]
        self._counted = [frame for frame in self.frames if isinstance(frame, CountFrame)]
        self.interrupted = False
        """`slides` stopped early, and has more to give."""

    def add(self, stream: int, events: list[tuple[int, Arrival]]) -> None:
        """Hold events, each with its number."""
        for frame in self.frames:
            if frame.window.stream == stream:
                for number, event in events:
                    frame.add((event.time, number), event)

    def restore(self) -> Slide:
        """Return to the stored moment, after the stored events have been added. The slide leads there from nothing."""
        for timed in self._timed:
            timed.move(self.progress.moment[0])
        for counted, count in zip(self._counted, self.progress.counts, strict=False):
            counted.restore(self.progress.moment, count)
        return self._slide(0)

    def receive(self, message: Arrivals, events: list[tuple[int, Arrival]], watermark: int) -> None:
        stream = self.progress.streams.setdefault(message.stream, StreamTime())
        stream.watermark, stream.ended, stream.reading = watermark, message.ended, message.reading
        stream.newest = max([stream.newest, *[event.time for _, event in events]])
        self.add(message.stream, events)

    def held(self) -> int:
        return sum(frame.held for frame in self.frames)

    def oldest(self, stream: int) -> Moment:
        """No event of the stream before this moment is needed any more."""
        moments = [frame.oldest() for frame in self.frames if frame.window.stream == stream]
        return min(filter(None, moments), default=(_LAST, 0))

    def slides(self) -> Iterator[Slide]:
        """Close every window that can be closed. Every stream must have been heard from."""
        progress = self.progress
        ended = all(stream.ended for stream in progress.streams.values())
        for slide in self._follow(self._final() if ended else self._frontier()):
            if slide.moves or self._layout.every_window or progress.last_end is None:
                progress.last_end = slide.end
                yield slide
        progress.counts = [frame.count for frame in self._counted]
        if ended and not self.interrupted:
            progress.finished = True
            if sum(frame.finish() for frame in self.frames):
                ends = [stream.newest + 1 for stream in progress.streams.values() if stream.newest != NEVER]
                ends += [] if progress.last_end is None else [progress.last_end]
                yield self._slide(max(ends, default=0))

    def _frontier(self) -> Moment:
        """Events at the watermark may still come. On one stream they follow those that are here."""
        watermark = min(stream.watermark for stream in self.progress.streams.values() if not stream.ended)
        return watermark, _LAST if len(self._layout.streams) == 1 else 0

    def _final(self) -> Moment:
        """Where every window has closed once after the last event of its stream."""
        ends = [
            next_end(newest, frame.window.step if isinstance(frame, TimeFrame) else 1)
            for frame in self.frames
            if (newest := self.progress.streams[frame.window.stream].newest) != NEVER
        ]
        return max(ends, default=NEVER), 0

    def _follow(self, limit: Moment) -> Iterator[Slide]:
        progress, unchanged = self.progress, 0
        self.interrupted = False
        while True:
            occupied = self._occupied()
            moment = min(filter(None, [frame.due() for frame in self.frames]), default=(_LAST, 1))
            if occupied and self._layout.every_window and self._timed:
                tick = (min(next_end(progress.moment[0], frame.window.step) for frame in self._timed), 0)
                unchanged += tick < moment
                moment = min(moment, tick)
            if moment > limit:
                yield from self._idle(limit)
                return
            if unchanged > _UNCHANGED_SLIDES:
                self.interrupted = True
                return
            progress.moment = moment
            if moment[1]:
                yield from self._count(moment)
                continue
            for frame in self._timed:
                frame.move(moment[0])
            if occupied or self._occupied():
                yield self._slide(moment[0])

    def _idle(self, limit: Moment) -> Iterator[Slide]:
        """Of a run of empty windows, a plan that reads NOW needs the last."""
        if self._layout.follows_time and self._timed and self.progress.last_end is not None:
            end = max(limit[0] - limit[0] % frame.window.step for frame in self._timed)
            if end > self.progress.last_end:
                yield Slide(end, [])

    def _count(self, moment: Moment) -> Iterator[Slide]:
        """Windows that close on the same triple of an event close together."""
        slides: dict[int, Slide] = {}
        for frame in self._counted:
            if frame.due() == moment:
                frame.take(slides, moment[0] + 1)
        return (slides[place] for place in sorted(slides))

    def _occupied(self) -> bool:
        return any(frame.occupied() for frame in self.frames)

    def _slide(self, end: int) -> Slide:
        slide = Slide(end, [])
        for frame in self.frames:
            frame.drain(slide)
        return slide
