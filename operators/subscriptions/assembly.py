"""Events whose quads arrive apart and in any order, and the chained matching (CSMA) of them.

A part that meets a subscription's first link opens a partial match, which then waits at its first unmet link.
Invariant: every partial match has been tried against all parts so far. Each part is stored once, with the partial
matches that it moved. An event leaves complete, or as a dead letter.
"""

from collections import OrderedDict
from collections.abc import Callable

from msgspec import Struct

from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.marked_events import SIZE, MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads, term_triples, triple_lines
from sparqlwatch.model.terms import Term
from sparqlwatch.model.times import format_duration
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.subscriptions.facts import Facts
from sparqlwatch.operators.subscriptions.index import Index

_TABLE = "subparts"
_MOST_EVENTS = 100_000
_ALL_MET = -1


class _Part(Struct, array_like=True):
    name: Term
    time: int
    timed: bool
    size: int | None
    triples: str
    moved: dict[int, int]


def has_all_its_triples(event: MarkedEvent) -> bool:
    """By its stated size."""
    size = event.size or 0
    return len(event.quads) >= size and len(set(triple_lines(event.quads))) >= size


class Assembly:
    """One event so far. `partial` has, by subscription, the link that it waits for."""

    def __init__(self, name: Term, time: int, deadline: int) -> None:
        self.quads = PlainQuads("", None)
        self.event = MarkedEvent(name, time, self.quads, timed=False)
        self._triples: list[list[Term]] = []
        self.facts = Facts(name, self._triples)
        self.deadline = deadline
        self.partial: dict[int, int] = {}
        self.keys: list[str] = []
        self.all_marked = True
        self._lines: set[str] = set()

    def take(self, part: MarkedEvent) -> str:
        """Gives the triples that are new, as N-Triples."""
        new = [line for line in dict.fromkeys(triple_lines(part.quads)) if line not in self._lines]
        self._lines.update(new)
        self._triples += [line.split(" ", 2) for line in new]
        text = "".join([f"{line} .\n" for line in new])
        self.quads.extend(PlainQuads(text, None))
        if part.timed:
            self.event.time, self.event.timed = part.time, True
        if part.size is None:
            self.all_marked = False
        else:
            self.event.size = max(part.size, self.event.size or 0)
        return text

    def matched(self) -> list[int]:
        return [number for number, link in self.partial.items() if link == _ALL_MET]


class Assemblies:
    """`abandon` is told of each event that is given up, and why. After a recovery, each gets its full time again."""

    def __init__(self, context: Context, abandon: Callable[[MarkedEvent, str], None]) -> None:
        self._context, self._abandon = context, abandon
        self._open: OrderedDict[Term, Assembly] = OrderedDict()
        self._triples = 0
        stored: _Part
        for key, stored in context.store.items(_TABLE, _Part):
            quads = PlainQuads(stored.triples, None)
            assembly, _ = self._take(MarkedEvent(stored.name, stored.time, quads, size=stored.size, timed=stored.timed))
            assembly.partial.update(stored.moved)
            assembly.keys.append(key)

    def __contains__(self, name: Term) -> bool:
        return name in self._open

    def highest_number(self) -> int:
        return max((number for assembly in self._open.values() for number in assembly.partial), default=-1)

    def add(self, part: MarkedEvent, chained: Index) -> Assembly | None:
        """Gives the assembly if this part completes it."""
        earlier = self._open.get(part.name)
        if earlier and earlier.event.timed and part.timed and earlier.event.time != part.time:
            self._give_up(earlier, "before its name was used with another time")
        assembly, triples = self._take(part)
        moved = self._advance(assembly, part, chained)
        size = assembly.event.size
        if size is not None and len(assembly.quads) >= size:
            self._drop(assembly)
            return assembly
        assembly.keys.append(f"{fingerprint(part.name)}/{len(assembly.keys):08x}")
        self._context.store.put(
            _TABLE, assembly.keys[-1], _Part(part.name, part.time, part.timed, part.size, triples, moved)
        )
        while len(self._open) > _MOST_EVENTS or self._triples > self._context.settings.streams.event_triples:
            self._give_up(next(iter(self._open.values())), "before too many other parts were waiting")
        return None

    def expire(self) -> None:
        while self._open:
            oldest = next(iter(self._open.values()))
            if oldest.deadline > self._context.now():
                self._context.set_timer(oldest.deadline)
                return
            self._give_up(oldest, f"within {format_duration(self._context.settings.streams.assembly_ms)}")

    def postpone(self) -> None:
        for assembly in self._open.values():
            assembly.deadline = self._deadline()

    def give_up_all(self, when: str) -> None:
        for assembly in list(self._open.values()):
            self._give_up(assembly, when)

    def clear(self) -> None:
        for assembly in list(self._open.values()):
            self._drop(assembly)

    def _deadline(self) -> int:
        return self._context.now() + self._context.settings.streams.assembly_ms

    def _take(self, part: MarkedEvent) -> tuple[Assembly, str]:
        assembly = self._open.get(part.name)
        if assembly is None:
            assembly = self._open[part.name] = Assembly(part.name, part.time, self._deadline())
        before = len(assembly.quads)
        triples = assembly.take(part)
        self._triples += len(assembly.quads) - before
        return assembly, triples

    def _advance(self, assembly: Assembly, part: MarkedEvent, index: Index) -> dict[int, int]:
        partial, moved = assembly.partial, {}
        waiting = dict.fromkeys(index.woken(Facts(part.name, term_triples(part.quads))), 1) | partial
        for number, start in waiting.items():
            if start != _ALL_MET and number in index:
                links = index.links(number)
                link = next((n for n in range(start, len(links)) if not assembly.facts.meets(links[n])), _ALL_MET)
                if partial.get(number) != link:
                    partial[number] = moved[number] = link
        return moved

    def _give_up(self, assembly: Assembly, when: str) -> None:
        self._drop(assembly)
        event = assembly.event
        if event.size is None:
            self._abandon(event, f"the size of {event.name}, given by <{SIZE}>, did not arrive {when}")
        else:
            self._abandon(event, f"only {len(event.quads)} of the {event.size} triples of {event.name} arrived {when}")

    def _drop(self, assembly: Assembly) -> None:
        del self._open[assembly.event.name]
        self._triples -= len(assembly.quads)
        for key in assembly.keys:
            self._context.store.delete(_TABLE, key)
