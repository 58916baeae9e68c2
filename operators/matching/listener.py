"""One family of windowed queries on one stream, in the match stage. An event is sent once for them all.

A query gets a clock that no event has passed, so what it sees does not depend on the queries that came before it.
Clocks that come to be equal stay so, and are then kept as one.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import count, groupby
from math import gcd

from msgspec import Struct

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.provenance import token
from sparqlwatch.operators.matching.admission import Admission, Timing
from sparqlwatch.operators.matching.incoming import Incoming
from sparqlwatch.operators.matching.readers import Batch
from sparqlwatch.operators.patterns.index import PatternIndex
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.windows.messages import NEVER, Arrival, Arrivals, Begin, Layout, Leave, SameClock, Verdict

QUERIES, CLOCKS = "listening", "clocks"


class Listening(Struct):
    """What is stored of one query on one stream. `numbers` are those of its layout's inputs."""

    query: str
    stream: int
    layout: Layout
    clock: int
    numbers: tuple[int, ...]


class Listener:
    """`layout` is that of any of the family's queries, and `stream` an index into its streams."""

    def __init__(self, context: Context, index: PatternIndex, layout: Layout, stream: int) -> None:
        self._context, self._index, self._family, self._stream = context, index, layout.family, stream
        self._iri = layout.streams[stream].iri
        self._windows = {number: window for number, window in enumerate(layout.windows) if window.stream == stream}
        self._admission = Admission(layout.streams[stream], list(self._windows.values()), context.settings.streams)
        self._units = {window.unit for window in self._windows.values()}
        self._pane = gcd(*(size for window in self._windows.values() for size in (window.range, window.step))) or -NEVER
        """All events of one such span of time enter and leave the windows together."""
        self._clocks: dict[int, tuple[Timing, dict[str, Listening]]] = {}
        """Each with its queries."""
        self._numbers: dict[str, int] = {}
        self._users: Counter[int] = Counter()
        self._inputs: dict[Pattern, list[int]] = {}
        self._next_number = self._traced = 0

    def __bool__(self) -> bool:
        return bool(self._clocks)

    def send(self, message: object) -> None:
        self._context.send(Stage.ROUTE, self._family, message)

    def begin(self, name: str, registration: Registration) -> Listening:
        layout, unused = Layout.of(registration), count(self._next_number)
        numbers = tuple(self._numbers[own.id] if own.id in self._numbers else next(unused) for own in layout.inputs)
        fresh = (number for number, (timing, _) in self._clocks.items() if timing.clock.newest == NEVER)
        listening = Listening(
            registration.query, self._stream, layout, next(fresh, max(self._clocks, default=-1) + 1), numbers
        )
        self._context.store.put(QUERIES, name, listening)
        self.add(name, listening)
        self.send(Begin(layout, listening.clock, numbers))
        return listening

    def add(self, name: str, listening: Listening) -> None:
        if listening.clock not in self._clocks:
            timing = self._context.store.get(CLOCKS, clock_name(listening), Timing)
            self._clocks[listening.clock] = timing or Timing(), {}
        self._clocks[listening.clock][1][name] = listening
        self._traced += any(operand.provenance for operand in listening.layout.operands)
        for source, number in zip(listening.layout.inputs, listening.numbers, strict=True):
            self._next_number = max(self._next_number, number + 1)
            self._users[number] += 1
            if self._users[number] == 1 and source.window in self._windows:
                self._numbers[source.id] = number
                self._inputs.setdefault(source.pattern, []).append(number)
                self._index.add(source.pattern)

    def leave(self, name: str, listening: Listening, epoch: str) -> None:
        self._context.store.delete(QUERIES, name)
        queries = self._clocks[listening.clock][1]
        del queries[name]
        if not queries:
            del self._clocks[listening.clock]
            self._context.store.delete(CLOCKS, clock_name(listening))
        self._traced -= any(operand.provenance for operand in listening.layout.operands)
        for source, number in zip(listening.layout.inputs, listening.numbers, strict=True):
            self._users[number] -= 1
            if not self._users[number]:
                del self._users[number]
                if source.window in self._windows:
                    self._drop_input(source.id, source.pattern)
        self.send(Leave(listening.query, epoch, listening.layout.plan))

    def report(self, ended: bool, only: int | None = None) -> None:
        """Tell the queries of every clock, or of `only` one, that the stream is being read."""
        numbers = self._clocks if only is None else [only]
        clocks = {number: Verdict(self._admission.watermark(self._clocks[number][0])) for number in numbers}
        self.send(Arrivals(self._stream, [], clocks, ended))

    def take(self, incoming: Incoming, batch: Batch) -> None:
        refusals, has_moved, now = {}, False, self._context.now()
        for number, (timing, queries) in self._clocks.items():
            clock, first = timing.clock, next(iter(queries.values()))
            before = clock.time, clock.checked, len(clock.active)
            refused = refusals[number] = self._admission.refused(timing, first.query, incoming, batch, now)
            has_moved |= clock.time != before[0]
            if len(refused) < len(incoming.events) or before != (clock.time, clock.checked, len(clock.active)):
                self._context.store.put(CLOCKS, clock_name(first), timing)
        runs = self._runs(incoming, list(refusals.values()))
        if runs or has_moved or batch.ended:
            clocks = {number: Verdict(self._admission.watermark(self._clocks[number][0])) for number in refusals}
            for number, refused in refusals.items():
                clocks[number].refused = (
                    [index for index, run in enumerate(runs) if run[0] in refused] if refused else []
                )
            self.send(Arrivals(self._stream, self._arrivals(incoming, runs) if runs else [], clocks, batch.ended))
        if len(self._clocks) > 1:
            self._unite_clocks()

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

    def _drop_input(self, name: str, pattern: Pattern) -> None:
        self._index.remove(pattern)
        self._inputs[pattern].remove(self._numbers.pop(name))
        if not self._inputs[pattern]:
            del self._inputs[pattern]

    def _runs(self, incoming: Incoming, refusals: list[set[int]]) -> list[range]:
        """The places of the events that some clock admits. Those that no window can tell apart are one run."""
        keys: list[object] = list(range(len(incoming.events)))
        if self._units == {"time"} and not self._traced:
            keys = [event.time // self._pane for event in incoming.events]
        for place in set().union(*refusals):
            keys[place] = ("refused", place)
        unwanted, runs, start = set.intersection(*refusals), [], 0
        for _, same in groupby(keys):
            run = range(start, start := start + len(list(same)))
            if run[0] not in unwanted:
                runs.append(run)
        return runs

    def _arrivals(self, incoming: Incoming, runs: list[range]) -> list[Arrival]:
        events, first_lines = incoming.events, incoming.columns.starts
        starts, ends = [first_lines[run.start] for run in runs], [first_lines[run.stop] for run in runs]
        arrivals = [
            Arrival(max([events[place].time for place in run]), end - start, {})
            for run, start, end in zip(runs, starts, ends, strict=True)
        ]
        for pattern, (rows, lines) in incoming.matches.items():
            for index, part in _parts(lines, starts, ends) if pattern in self._inputs else ():
                arrival = arrivals[index]
                arrival.rows |= dict.fromkeys(self._inputs[pattern], rows[part])
                if "triples" in self._units:
                    places = [line - starts[index] for line in lines[part]]
                    arrival.places = (arrival.places or {}) | dict.fromkeys(self._inputs[pattern], places)
        for run, arrival in zip(runs, arrivals, strict=True) if self._traced else ():
            if arrival.rows:
                name = events[run.start].name
                arrival.token = token(self._iri, arrival.time, name[1:-1] if name[0] == "<" else name)
        return arrivals


def _parts(lines: list[int], starts: list[int], ends: list[int]) -> Iterator[tuple[int, slice]]:
    """For each span from a start to its end that has some of the lines: its index, and which lines those are."""
    first = 0
    while first < len(lines) and (index := bisect_right(ends, lines[first])) < len(ends):
        first, last = bisect_left(lines, starts[index], first), bisect_left(lines, ends[index], first)
        if first < last:
            yield index, slice(first, last)
        first = last


def clock_name(listening: Listening) -> str:
    return f"{listening.layout.family}/{listening.stream}/{listening.clock}"
