"""Several graphs of one message, of which one has a time, are one event.

A graph with no time joins the timed one before or after it if
- that is the only timed graph of their message: a record, a JSON-LD document, a Jelly frame or else the whole file;
- or one names the other, perhaps by way of other graphs, as in a nanopublication;
- or they share a subject.
A rule that would join it to both counts for neither.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TypeAlias

from sparqlwatch.connectors.rdf.rules import FAR, Rules, as_text
from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads, term_triples, triple_lines
from sparqlwatch.model.stream_events import Parsed, Rejected
from sparqlwatch.model.terms import Term


class Graph:
    """`name` is as it was written, and `event` is what the graph is if it stays alone."""

    def __init__(self, name: Term, message: int, event: MarkedEvent) -> None:
        self.name, self.message, self.event = name, message, event
        self.is_linked_onward = False

    @cached_property
    def subjects(self) -> set[Term]:
        return {subject for subject, _, _ in term_triples(self.event.quads)}

    @cached_property
    def nodes(self) -> set[Term]:
        return self.subjects | {value for _, _, value in term_triples(self.event.quads)}


_Held: TypeAlias = list[Graph | Rejected]


class Messages:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._before: _Held = []
        self._timed: Graph | None = None
        self._after: _Held = []
        self._held = 0
        self._earlier_message: int | None = None

    def add(self, item: Graph | Rejected) -> Iterator[Parsed]:
        if isinstance(item, Graph) and item.event.timed:
            yield from self._go_on(item)
        else:
            self._after.append(item)
            self._held += 1 + (len(item.event.quads) if isinstance(item, Graph) else 0)
            if self._held > FAR:
                yield from self.finish()

    def finish(self) -> Iterator[Parsed]:
        return self._go_on(None)

    def _go_on(self, following: Graph | None) -> Iterator[Parsed]:
        timed, before, after = self._timed, self._before, self._after
        if timed and not (before or after):
            yield timed.event
        else:
            yield from self._settle(timed, before, after, following)
        self._earlier_message = timed.message if timed else None
        self._timed, self._after, self._held = following, [], 0

    def _settle(self, timed: Graph | None, before: _Held, after: _Held, following: Graph | None) -> Iterator[Parsed]:
        """Graphs that may belong to the following one stay."""
        loose, joined = _loose(after), list[Graph]()
        if timed and timed.message not in (self._earlier_message, following and following.message):
            joined = [graph for graph in (*_loose(before), *loose) if graph.message == timed.message]
        joined += [graph for graph in _loose(before) if graph.is_linked_onward and graph not in joined]
        loose = [graph for graph in loose if graph not in joined]
        mine, theirs = _linked(timed, loose), _linked(following, loose)
        for graph in loose:
            if (graph in mine) == (graph in theirs):
                to_mine, to_theirs = (bool(one and one.subjects & graph.subjects) for one in (timed, following))
            else:
                to_mine, to_theirs = graph in mine, graph in theirs
            is_in_next = following and graph.message == following.message != (timed and timed.message)
            graph.is_linked_onward = to_theirs and not to_mine
            joined += [graph] if to_mine and not (to_theirs or is_in_next) else []
        staying = [
            place
            for place, graph in enumerate(after)
            if following
            and graph in loose
            and graph not in joined
            and (graph.is_linked_onward or graph.message == following.message)
        ]
        cut, gone = min(staying, default=len(after)), set(map(id, joined))
        self._before = [item for item in after[cut:] if id(item) not in gone]
        yield from (self._alone(item) for item in before if id(item) not in gone)
        if timed:
            yield self._together(timed, joined)
        yield from (self._alone(item) for item in after[:cut] if id(item) not in gone)

    def _together(self, timed: Graph, others: list[Graph]) -> Parsed:
        event = timed.event
        if others:
            lines = [f"{line} .\n" for graph in (timed, *others) for line in triple_lines(graph.event.quads)]
            event.quads, event.size = PlainQuads("".join(lines), None, len(lines)), None
            if len(lines) > self._rules.most_triples:
                cause = f"{timed.name} has more than the limit of {self._rules.most_triples:,} triples"
                return Rejected(cause, as_text(event.quads, timed.name))
        return event

    def _alone(self, item: Graph | Rejected) -> Parsed:
        if isinstance(item, Rejected) or self._rules.time is not None:
            return item if isinstance(item, Rejected) else item.event
        cause = self._rules.origin.describe(None, f"{item.name} has no {self._rules.predicate}")
        return Rejected(cause, as_text(item.event.quads, item.name))


def _loose(items: Iterable[Graph | Rejected]) -> list[Graph]:
    """One with a size is an event of its own, or a part of one."""
    return [item for item in items if isinstance(item, Graph) and item.event.size is None]


def _linked(start: Graph | None, graphs: list[Graph]) -> set[Graph]:
    """Those that names lead to, in either direction."""
    if start is None or not graphs:
        return set()
    named, neighbours = (
        {graph.name: graph for graph in (*graphs, start)},
        {each: list[Graph]() for each in (*graphs, start)},
    )
    for graph in neighbours:
        for other in map(named.__getitem__, graph.nodes & named.keys()):
            neighbours[graph].append(other)
            neighbours[other].append(graph)
    found, waiting = {start}, [start]
    while waiting:
        waiting += (new := set(neighbours[waiting.pop()]) - found)
        found |= new
    return found
