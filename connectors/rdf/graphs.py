"""Events that are named graphs.

An event is held until `_LOOK_BACK` more triples have been read, so its time may follow it and its quads may mix
with those of its neighbours. Events leave in the order in which they began. A flaw rejects its whole event.
"""

from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence

from msgspec import Struct
from pyoxigraph import Quad

from sparqlwatch.connectors.rdf.marks import Times, read_size
from sparqlwatch.connectors.rdf.messages import Graph, Messages
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Run
from sparqlwatch.connectors.rdf.rules import FAR, Rules, UntimedError, as_text
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.marked_events import GENERATED_AT, SIZE, MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads, term_triples
from sparqlwatch.model.stream_events import Parsed, Rejected
from sparqlwatch.model.terms import Term

_LOOK_BACK = 2_000
_GENERATED_AT, _SIZE = f"<{GENERATED_AT}>", f"<{SIZE}>"


class _Event(Struct, gc=False):
    name: Term
    quads: Sequence[Quad] = ()
    weight: int = 0
    message: int = 0
    time: int | None = None
    timed_after: int = 0
    """How many of the quads came before the time."""
    generated: int | None = None
    """Its prov:generatedAtTime, where another predicate was asked for."""
    size: int | None = None
    searched: int = 0
    reason: str | None = None
    flawed_text: bytes = b""


class Graphs:
    def __init__(self, rules: Rules) -> None:
        self._rules, self._messages = rules, Messages(rules)
        self._queue: deque[_Event] = deque()
        self._open: dict[Term, _Event] = {}
        self._announced: OrderedDict[Term, _Event] = OrderedDict()
        self._past: OrderedDict[Term, int | None] = OrderedDict()
        self._held = 0
        self._current: _Event | None = None
        self._between: list[Flaw] = []
        self._loose: list[list[Term]] = []
        self._any_time = False

    def add(self, item: Item) -> Iterator[Parsed]:
        if isinstance(item, Flaw):
            if item.graph:
                self._spoil(self._begin(item.graph), item)
            else:
                self._between.append(item)
            if len(self._between) > _LOOK_BACK:
                self._place_flaws(None)
        else:
            if self._between:
                self._place_flaws(item.graph)
            self._add_run(item)
        while self._held > _LOOK_BACK and self._is_due(self._queue[0]):
            yield from self._messages.add(self._close())
        if len(self._loose) > _LOOK_BACK:
            yield from self._drop_loose()

    def finish(self, cut_short: str | None = None) -> Iterator[Parsed]:
        self._place_flaws(None)
        if cut_short and self._current:
            self._current.reason = cut_short
        if self._loose:
            yield from self._drop_loose()
        for event in list(self._announced.values()):
            if event.size is not None or event.reason:
                self._begin(event.name)
        if self._rules.time is None and not cut_short and not self._any_time:
            sound = [event for event in self._queue if not event.reason]
            if sound and all(self._time(event) is None and not event.reason for event in sound):
                raise UntimedError(self._rules)
        while self._queue:
            yield from self._messages.add(self._close())
        yield from self._messages.finish()

    def _add_run(self, run: Run) -> None:
        if run.graph is None or self._lists_times(run):
            self._current = None
            for triple in term_triples(run.quads):
                self._describe(triple)
            return
        event = self._current = self._begin(run.graph)
        count, event.message = len(run.quads), run.message
        if len(event.quads) + count > self._rules.most_triples:
            event.reason = f"{event.name} has more than the limit of {self._rules.most_triples:,} triples"
        else:
            event.quads = _joined(event.quads, run.quads)
        event.weight += count
        self._held += count

    def _lists_times(self, run: Run) -> bool:
        """Whether the graph holds nothing but the times of other graphs."""
        if run.graph in self._open or run.graph in self._announced:
            return False
        times = _having(run.quads, self._rules.predicate)
        return len(times) == len(run.quads) and all(subject != run.graph for subject, _, _ in times)

    def _begin(self, name: Term) -> _Event:
        event = self._open.get(name)
        if event is None:
            event = self._open[name] = self._announced.pop(name) if name in self._announced else _Event(name)
            self._enqueue(event)
        return event

    def _enqueue(self, event: _Event) -> None:
        self._queue.append(event)
        event.weight += 1
        self._held += 1

    def _about(self, name: Term) -> _Event:
        event = self._open.get(name) or self._announced.get(name)
        if event is None:
            event = self._announced[name] = _Event(name)
            if len(self._announced) > FAR:
                self._announced.popitem(last=False)
        return event

    def _describe(self, triple: list[Term]) -> None:
        name, predicate, value = triple
        try:
            if predicate == self._rules.predicate:
                self._any_time = True
                self._set_time(self._about(name), self._rules.times.read(value))
            elif predicate == _SIZE:
                self._about(name).size = read_size(value, self._rules.most_triples)
            elif predicate == _GENERATED_AT:
                self._about(name).generated = self._rules.times.read(value)
            else:
                self._loose.append(triple)
        except ValueError as error:
            event = self._about(name)
            event.reason = self._rules.origin.describe(None, f"{name}: {error}")
            event.flawed_text = _text([triple])

    def _set_time(self, event: _Event, time: int) -> None:
        """A second time for one name starts another event, which has its time on the same side as the first."""
        if event.time not in (None, time) and event.quads:
            earlier, cut = self._open.pop(event.name), event.timed_after
            if 0 < cut < len(earlier.quads):
                event = self._begin(earlier.name)
                earlier.quads, event.quads = earlier.quads[:cut], earlier.quads[cut:]
            else:
                event = self._about(earlier.name)
        if event.time != time:
            event.time, event.timed_after = time, len(event.quads)

    def _place_flaws(self, next_graph: Term | None) -> None:
        """Flaws that name no graph belong to the event around them, if there is one."""
        for flaw in self._between:
            if self._current and self._current.name == next_graph:
                self._spoil(self._current, flaw)
            else:
                self._enqueue(alone := _Event(""))
                self._spoil(alone, flaw)
        self._between.clear()

    def _spoil(self, event: _Event, flaw: Flaw) -> None:
        event.reason = event.reason or self._rules.origin.describe(flaw.line, flaw.cause)
        if len(event.flawed_text) < 2**20:
            event.flawed_text += flaw.text

    def _drop_loose(self) -> Iterator[Rejected]:
        """Triples of the default graph may describe an event. Others would be lost without a word."""
        known = (self._open, self._announced, self._past)
        strays = [triple for triple in self._loose if triple[0][0] != "_" and not any(triple[0] in n for n in known)]
        self._loose.clear()
        if strays:
            cause = "these triples are in no event: the input has named graphs, and they are outside them"
            yield Rejected(self._rules.origin.describe(None, cause), _text(strays))

    def _is_due(self, event: _Event) -> bool:
        later = self._held - event.weight
        if later <= _LOOK_BACK or event is self._current:
            return later > FAR
        return later > FAR or event.reason is not None or self._time(event) is not None

    def _time(self, event: _Event) -> int | None:
        """What is said of the event, or else the latest time inside it, or else the time of an earlier part."""
        if event.time is None and event.searched < len(event.quads):
            event.searched = len(event.quads)
            found = _having(event.quads, self._rules.predicate)
            own = [triple for triple in found if triple[0] == event.name]
            try:
                event.time = max((self._rules.times.read(value) for _, _, value in own or found), default=None)
            except ValueError as error:
                event.reason = self._rules.origin.describe(None, f"{event.name}: {error}")
            self._any_time |= bool(found)
        if event.time is not None:
            return event.time
        return event.generated if event.generated is not None and event.size is not None else self._past.get(event.name)

    def _close(self) -> Graph | Rejected:
        event = self._queue.popleft()
        self._held -= event.weight
        if self._open.get(event.name) is event:
            del self._open[event.name]
        own = self._past[event.name] = self._time(event)
        if len(self._past) > FAR // 10:
            self._past.popitem(last=False)
        time = self._rules.time if own is None else own
        if event.reason:
            return Rejected(event.reason, as_text(event.quads, event.name) + event.flawed_text)
        if time is None and not self._any_time:
            raise UntimedError(self._rules)
        closed = MarkedEvent(event.name, time or 0, event.quads, size=event.size, timed=own is not None)
        if event.name[0] == "_":
            closed.scope = fingerprint(self._rules.identity, event.name, time)[:16]
            closed.name = closed.localise(event.name)
        return Graph(event.name, event.message, closed)


def sole_event(items: Sequence[Run], predicate: Term, times: Times, most_triples: int) -> MarkedEvent | None:
    """What `Graphs` makes of a time, perhaps a size, and then the graph that they describe. None for all else."""
    if len(items) != 2:
        return None
    (default, marks, _, _), (name, quads, _, _) = items
    if default or not name or name[0] != "<" or len(quads) > most_triples or len(marks) > 2:
        return None
    timed, *sized = term_triples(marks)
    if timed[0] != name or timed[1] != predicate or (sized and sized[0][:2] != [name, _SIZE]):
        return None
    try:
        size = read_size(sized[0][2], most_triples) if sized else None
        return MarkedEvent(name, times.read(timed[2]), quads, "", size)
    except ValueError:
        return None


def _joined(quads: Sequence[Quad], more: Sequence[Quad]) -> Sequence[Quad]:
    if not quads:
        return more
    if type(quads) is PlainQuads and type(more) is PlainQuads:
        quads.extend(more)
        return quads
    joined: list[Quad] = quads if isinstance(quads, list) else list(quads)
    joined.extend(more)
    return joined


def _having(quads: Sequence[Quad], predicate: Term) -> Sequence[Sequence[Term]]:
    if type(quads) is PlainQuads:
        return quads.having(predicate)
    wanted = predicate[1:-1]
    return term_triples([quad for quad in quads if quad.predicate.value == wanted])


def _text(triples: list[list[Term]]) -> bytes:
    return "".join(" ".join(triple) + " .\n" for triple in triples).encode()
