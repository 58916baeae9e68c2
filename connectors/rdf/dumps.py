"""Events in input that has no named graph.

Each subject that has a time starts an event, which lasts until the next such subject. Input with no times is cut
between subjects. A record is never cut.
"""

from collections.abc import Iterator

from pyoxigraph import BlankNode, NamedNode, Quad

from sparqlwatch.connectors.rdf.graphs import FAR
from sparqlwatch.connectors.rdf.marks import read_time
from sparqlwatch.connectors.rdf.pieces import Flaw, Item
from sparqlwatch.connectors.rdf.rules import Rules, UntimedError, as_text
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.stream_events import Parsed, Rejected

_UNTIMED_TRIPLES = 1000


class Dump:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._predicate = NamedNode(rules.predicate[1:-1])
        self._quads: list[Quad] = []
        self._times: list[Quad] = []
        self._timed_at = 0
        self._count = 0
        self._overflow = False

    def add(self, item: Item) -> Iterator[Parsed]:
        if isinstance(item, Flaw):
            yield Rejected(self._rules.origin.describe(item.line, item.cause), item.text)
            return
        rules = self._rules
        for quad in item.quads:
            timing = quad.predicate == self._predicate
            if rules.name is None:
                if timing and self._times:
                    yield self._close(self._start_of(quad))
                elif not self._times and self._is_full(quad):
                    yield self._close(len(self._quads))
            if len(self._quads) < rules.most_triples:
                self._quads.append(quad)
            else:
                self._overflow = True
            if timing and (not self._overflow or not self._times):
                self._times.append(quad)
                self._timed_at = len(self._quads)

    def finish(self, cut_short: str | None = None) -> Iterator[Parsed]:
        if self._quads:
            yield Rejected(cut_short, as_text(self._quads)) if cut_short else self._close(len(self._quads))

    def _is_full(self, following: Quad) -> bool:
        if self._rules.time is None or len(self._quads) < _UNTIMED_TRIPLES:
            return len(self._quads) >= FAR
        last = self._quads[-1]
        joined = last.subject == following.subject or BlankNode in (type(last.subject), type(following.subject))
        return not joined or len(self._quads) >= FAR

    def _start_of(self, timing: Quad) -> int:
        """Where this subject's description starts. Turtle gives a nested node before the triple that holds it."""
        quads, subject = self._quads, timing.subject
        if subject == self._times[0].subject:
            return self._timed_at if self._times[0] is not quads[0] else len(quads)
        start = next((i for i in range(self._timed_at, len(quads)) if quads[i].subject == subject), len(quads))
        nested = {quad.object for quad in quads[start:]}
        while start > self._timed_at and isinstance(node := quads[start - 1].subject, BlankNode) and node in nested:
            start -= 1
            nested.add(quads[start].object)
        return start

    def _close(self, end: int) -> Parsed:
        rules, quads, times, overflow = self._rules, self._quads[:end], self._times, self._overflow
        self._quads, self._times, self._overflow = self._quads[end:], [], False
        self._count += 1
        try:
            if overflow:
                raise ValueError(f"an event has more than the limit of {rules.most_triples:,} triples")
            time = max((read_time(str(quad.object)) for quad in times), default=rules.time)
        except ValueError as error:
            return Rejected(rules.origin.describe(None, str(error)), as_text(quads))
        if time is None:
            raise UntimedError(rules)
        if rules.name is None and times and isinstance(times[0].subject, NamedNode):
            return MarkedEvent(str(times[0].subject), time, quads)
        name = rules.name or f"<urn:sparqlwatch:event:{fingerprint(rules.identity)[:16]}:{self._count}>"
        return MarkedEvent(name, time, quads, size=len(set(quads)), timed=bool(times))
