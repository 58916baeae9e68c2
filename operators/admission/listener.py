"""One family of windowed queries on one stream, in the admit stage. An event is sent once for them all.

A query gets a clock that no event has passed, so what it sees does not depend on the queries that came before it.
Clocks that come to be equal stay so, and are then kept as one.
"""

from collections.abc import Hashable
from itertools import groupby
from math import gcd

import numpy as np
from msgspec import Struct

from sparqlwatch.operators.admission.incoming import Incoming
from sparqlwatch.operators.admission.lateness import Admission, Timing
from sparqlwatch.operators.admission.messages import Matches, Unlisten
from sparqlwatch.operators.admission.splits import Overall
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.windows.messages import NEVER, Arrival, Arrivals, Begin, Layout, Leave, SameClock, Verdict

QUERIES, CLOCKS = "listening", "clocks"


class Listening(Struct):
    """What is stored of one query on one stream."""

    query: str
    stream: int
    layout: Layout
    clock: int


class Listener:
    """`layout` is that of any of the family's queries, and `stream` an index into its streams."""

    def __init__(self, context: Context, layout: Layout, stream: int) -> None:
        self._context, self._family, self._stream = context, layout.family, stream
        windows = [window for window in layout.windows if window.stream == stream]
        self._admission = Admission(layout.streams[stream], windows, context.settings.streams)
        self._pane = gcd(*(size for window in windows for size in (window.range, window.step))) or -NEVER
        """All events of one such span of time enter and leave the windows together, unless a window counts."""
        self._counts = any(window.unit != "time" for window in windows)
        self._clocks: dict[int, tuple[Timing, dict[str, Listening]]] = {}
        """Each with its queries."""

    def __bool__(self) -> bool:
        return bool(self._clocks)

    def send(self, message: object) -> None:
        self._context.send(Stage.ROUTE, self._family, message)

    def begin(self, name: str, query: str, layout: Layout) -> Listening:
        fresh = (number for number, (timing, _) in self._clocks.items() if timing.clock.newest == NEVER)
        listening = Listening(query, self._stream, layout, next(fresh, max(self._clocks, default=-1) + 1))
        self._context.store.put(QUERIES, name, listening)
        self.add(name, listening)
        self.send(Begin(layout, listening.clock))
        return listening

    def add(self, name: str, listening: Listening) -> None:
        if listening.clock not in self._clocks:
            timing = self._context.store.get(CLOCKS, clock_name(listening), Timing)
            self._clocks[listening.clock] = timing or Timing(), {}
        self._clocks[listening.clock][1][name] = listening

    def leave(self, name: str, listening: Listening, message: Unlisten) -> None:
        self._context.store.delete(QUERIES, name)
        queries = self._clocks[listening.clock][1]
        del queries[name]
        if not queries:
            del self._clocks[listening.clock]
            self._context.store.delete(CLOCKS, clock_name(listening))
        self.send(Leave(message.query, message.epoch, message.plan))

    def report(self, stream: Overall, ended: bool, only: int | None = None) -> None:
        """Tell the queries of every clock, or of `only` one, that the stream is being read."""
        clocks = {number: self._verdict(number, []) for number in (self._clocks if only is None else [only])}
        self.send(Arrivals(self._stream, [], clocks, ended, stream.started))

    def take(self, incoming: Incoming) -> None:
        refusals, has_moved, now = {}, False, self._context.now()
        for number, (timing, queries) in self._clocks.items():
            first, time, before = next(iter(queries.values())), timing.clock.time, timing.clock.state()
            refusals[number] = self._admission.refused(timing, first.query, incoming, now)
            has_moved |= timing.clock.time != time
            if timing.clock.state() != before:
                self._context.store.put(CLOCKS, clock_name(first), timing)
        runs, stream = self._runs(incoming, list(refusals.values())), incoming.stream
        matches = incoming.matches.get((self._family, self._stream))
        if runs or matches or has_moved or stream.ended:
            clocks = {
                number: self._verdict(number, [n for n, run in enumerate(runs) if run[0] in own] if own else [])
                for number, own in refusals.items()
            }
            events, batch = _arrivals(incoming, runs, matches), matches.batch if matches else None
            self.send(Arrivals(self._stream, events, clocks, stream.ended, stream.started, batch))
        if len(self._clocks) > 1:
            self._unite_clocks()

    def _verdict(self, clock: int, refused: list[int]) -> Verdict:
        return Verdict(self._admission.watermark(self._clocks[clock][0]), refused)

    def _unite_clocks(self) -> None:
        largest: dict[Hashable, int] = {}
        for number, (timing, queries) in sorted(self._clocks.items(), key=lambda entry: -len(entry[1][1])):
            if (other := largest.setdefault((timing.live, timing.clock.state()), number)) != number:
                self._context.store.delete(CLOCKS, clock_name(next(iter(queries.values()))))
                for name, listening in queries.items():
                    listening.clock = other
                    self._context.store.put(QUERIES, name, listening)
                self._clocks[other][1].update(self._clocks.pop(number)[1])
                self.send(SameClock(number, other))

    def _runs(self, incoming: Incoming, refusals: list[set[int]]) -> list[range]:
        """The places of the events that some clock admits. Those that no window can tell apart are one run."""
        times, pane = incoming.read.times, self._pane
        keys: list[object] = list(range(len(times))) if self._counts else [time // pane for time in times]
        for place in set().union(*refusals):
            keys[place] = ("refused", place)
        unwanted, runs, start = set.intersection(*refusals), [], 0
        for _, same in groupby(keys):
            run = range(start, start := start + len(list(same)))
            if run[0] not in unwanted:
                runs.append(run)
        return runs


def _arrivals(incoming: Incoming, runs: list[range], matches: Matches | None) -> list[Arrival]:
    times, first_lines, batch = incoming.read.times, incoming.starts, matches.batch.id if matches else 0
    starts, ends = [first_lines[run.start] for run in runs], [first_lines[run.stop] for run in runs]
    arrivals = [
        Arrival(max(times[run.start : run.stop]), end - start, {}, batch, start)
        for run, start, end in zip(runs, starts, ends, strict=True)
    ]
    if matches and runs:
        operands, lines = list(matches.sizes), np.frombuffer(matches.lines, np.int32)
        owners = np.searchsorted(starts, lines, "right") - 1
        pairs = owners * len(operands) + np.repeat(np.arange(len(operands)), list(matches.sizes.values()))
        pairs, counts = np.unique(pairs[(owners >= 0) & (lines < np.take(ends, owners))], return_counts=True)
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            arrivals[pair // len(operands)].rows[operands[pair % len(operands)]] = count
    return arrivals


def listening_name(query: str, epoch: str, stream: int) -> str:
    return f"{epoch}/{stream}/{query}"


def clock_name(listening: Listening) -> str:
    return f"{listening.layout.family}/{listening.stream}/{listening.clock}"
