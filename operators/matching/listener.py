"""One family of windowed queries on one stream, in the match stage. An event is sent once for them all.

A query gets a clock that no event has passed, so what it sees does not depend on the queries that came before it.
Clocks that come to be equal stay so, and are then kept as one.
"""

from collections import Counter
from collections.abc import Hashable
from itertools import count

from msgspec import Struct

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.provenance import token
from sparqlwatch.operators.matching.admission import Admission, Timing
from sparqlwatch.operators.matching.incoming import IncomingEvent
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
        self._counts_triples = any(window.unit == "triples" for window in self._windows.values())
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

    def take(self, arriving: list[IncomingEvent], batch: Batch) -> None:
        refusals, has_moved, now = {}, False, self._context.now()
        for number, (timing, queries) in self._clocks.items():
            clock, first = timing.clock, next(iter(queries.values()))
            before = clock.time, clock.checked, len(clock.active)
            refusals[number] = self._admission.refused(timing, first.query, arriving, batch, now)
            has_moved |= clock.time != before[0]
            if len(refusals[number]) < len(arriving) or before != (clock.time, clock.checked, len(clock.active)):
                self._context.store.put(CLOCKS, clock_name(first), timing)
        unwanted = set.intersection(*refusals.values())
        places = [place for place in range(len(arriving)) if place not in unwanted]
        if places or has_moved or batch.ended:
            clocks = {number: Verdict(self._admission.watermark(self._clocks[number][0])) for number in refusals}
            for number, refused in refusals.items():
                if refused != unwanted:
                    clocks[number].refused = [index for index, place in enumerate(places) if place in refused]
            self.send(Arrivals(self._stream, [self._arrival(arriving[place]) for place in places], clocks, batch.ended))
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

    def _arrival(self, incoming: IncomingEvent) -> Arrival:
        event, inputs = incoming.event, self._inputs
        found = incoming.placed[0] if self._counts_triples else incoming.rows()
        rows = {number: own for pattern, own in found.items() for number in inputs.get(pattern, ())}
        arrival = Arrival(event.time, len(event.quads), rows)
        if self._counts_triples:
            arrival.places = {n: own for pattern, own in incoming.placed[1].items() for n in inputs.get(pattern, ())}
        if self._traced and rows:
            name = event.name
            arrival.token = token(self._iri, event.time, name[1:-1] if name[0] == "<" else name)
        return arrival


def clock_name(listening: Listening) -> str:
    return f"{listening.layout.family}/{listening.stream}/{listening.clock}"
