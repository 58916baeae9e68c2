"""Events in a file that has no named graph. A statement or a document is never cut.

Each statement with a time starts an event. Any other goes to the event that it is most closely tied to:

    :r1 :value 3 .                       LINKED: the event that comes next names its subject
    :o1 :at "10:01" ; :result :r1 .
    :o1 :by :s .                         OWN: its subject has the event's time
    :x :about :o1 .                      CITING: it names that subject
    :y :is :alone .                      NONE: it follows the event

A second value for a subject and predicate belongs to a later event, if one wants it. Timed statements of one time
that share a described node are one event. Input with no times is cut between subjects.
"""

from collections import deque
from collections.abc import Iterator
from enum import IntEnum
from itertools import groupby
from operator import attrgetter, itemgetter

from sparqlwatch.connectors.rdf.pieces import Flaw, Item
from sparqlwatch.connectors.rdf.rules import FAR, Rules, UntimedError, as_text
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads, term_triples
from sparqlwatch.model.stream_events import Parsed, Rejected
from sparqlwatch.model.terms import Term

_UNTIMED_TRIPLES = 1000


class _Tie(IntEnum):
    NONE = 0
    CITING = 1
    LINKED = 2
    OWN = 3


class _Statement:
    """`gap` counts the timed statements before it."""

    __slots__ = ("event", "gap", "objects", "pairs", "place", "repeats", "subjects", "tie", "triples")

    def __init__(self, triples: list[list[Term]], place: int, gap: int) -> None:
        self.triples, self.place, self.gap = triples, place, gap
        self.pairs = {(subject, predicate) for subject, predicate, _ in triples}
        self.subjects = list(dict.fromkeys([subject for subject, _, _ in triples]))
        self.objects = list(dict.fromkeys([value for _, _, value in triples if value[0] != '"']))
        self.event: _Event | None = None
        self.tie, self.repeats = _Tie.NONE, False


class _Event:
    """`statements` also has those that a later event has taken. `time` is a text if it could not be read."""

    def __init__(self, name: Term, time: int | str, place: int) -> None:
        self.name, self.time, self.place = name, time, place
        self.statements: list[_Statement] = []
        self.pairs: set[tuple[Term, Term]] = set()
        self.is_cited_first = False
        self.is_open = True


class Dump:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._events: deque[_Event] = deque()
        self._untimed: list[_Statement] = []
        """Those before the first time."""
        self._lines: list[list[Term]] = []
        """The values of one subject and predicate are one statement, also where each has a line."""
        self._place = self._gap = self._count = 0
        self._timed: dict[Term, _Event] = {}
        self._named: dict[Term, _Event] = {}
        self._about: dict[Term, list[_Statement]] = {}
        self._citing: dict[Term, list[_Statement]] = {}
        """These two have the statements of the latest gap in which the node was a subject, or an object."""

    def add(self, item: Item) -> Iterator[Parsed]:
        if isinstance(item, Flaw):
            yield Rejected(self._rules.origin.describe(item.line, item.cause), item.text)
            return
        if item.whole:
            self._end_lines()
            self._take(term_triples(item.quads))
        else:
            for pair, lines in groupby(term_triples(item.quads), itemgetter(0, 1)):
                if not self._lines or pair != tuple(self._lines[0][:2]) or len(self._lines) > FAR:
                    self._end_lines()
                if pair[1] == self._rules.predicate:
                    for line in lines:
                        self._take([line])
                else:
                    self._lines += lines
        while len(self._events) > 1 and self._place - self._events[0].place > FAR:
            yield self._close(self._events.popleft())
        if self._events and self._place - self._events[-1].place > self._rules.most_triples + FAR:
            yield self._close(self._events.pop())
        if self._untimed and self._place - self._untimed[0].place > FAR:
            yield from self._cut_untimed(keep_rest=True)

    def finish(self, cut_short: str | None = None) -> Iterator[Parsed]:
        self._end_lines()
        if cut_short and self._events:
            self._events[-1].time = cut_short
        while self._events:
            yield self._close(self._events.popleft())
        if self._untimed and cut_short:
            yield Rejected(cut_short, as_text(self._release(self._untimed)))
        elif self._untimed:
            yield from self._cut_untimed(keep_rest=False)

    def _end_lines(self) -> None:
        lines, self._lines = self._lines, []
        self._take(lines)

    def _take(self, triples: list[list[Term]]) -> None:
        if not triples:
            return
        statement = _Statement(triples, self._place, self._gap)
        self._place += len(triples)
        if times := [triple for triple in triples if triple[1] == self._rules.predicate]:
            self._start(statement, times)
        else:
            self._place_untimed(statement)
            for node in statement.objects:
                _note(self._citing, node, statement)
        for node in statement.subjects:
            _note(self._about, node, statement)

    def _start(self, statement: _Statement, times: list[list[Term]]) -> None:
        time: int | str
        try:
            time = max(self._rules.times.read(value) for _, _, value in times)
        except ValueError as error:
            time = self._rules.origin.describe(None, str(error))
        if (event := self._sharing_a_node(statement, time)) is None:
            self._events.append(event := _Event(times[0][0], time, statement.place))
        while self._untimed:
            self._put(self._untimed.pop(), event, _Tie.NONE)
        self._put(statement, event, _Tie.OWN)
        for subject, _, _ in times:
            self._timed[subject] = event
            for own in self._about.get(subject, ()):
                if own.tie <= (_Tie.LINKED if own.gap == self._gap else _Tie.CITING):
                    self._put(own, event, _Tie.OWN)
            for citing in self._citing.get(subject, ()):
                if citing.tie == _Tie.NONE:
                    self._put(citing, event, _Tie.LINKED)
                event.is_cited_first |= citing.event is event
        self._gap += 1

    def _sharing_a_node(self, statement: _Statement, time: int | str) -> _Event | None:
        for node in (*statement.subjects, *statement.objects):
            last = self._about[node][-1] if node in self._about else None
            event = last.event if last and last.tie >= _Tie.LINKED else None
            if event and event.time == time and event.pairs.isdisjoint(statement.pairs):
                return event
        return None

    def _place_untimed(self, statement: _Statement) -> None:
        if not self._events:
            self._untimed.append(statement)
            return
        cited = next(filter(None, map(self._timed.get, statement.objects)), None)
        for tie, events in ((_Tie.OWN, self._timed), (_Tie.LINKED, self._named)):
            if subject := next(filter(events.__contains__, statement.subjects), None):
                before, event = self._about[subject][-1] if subject in self._about else None, events[subject]
                follows_a_repeat = before and before.repeats and not before.tie and before.gap == self._gap
                statement.repeats = bool(follows_a_repeat) or not event.pairs.isdisjoint(statement.pairs)
                if not statement.repeats or tie is _Tie.OWN:
                    self._put(statement, event, _Tie.NONE if statement.repeats else tie)
                    return
                cited = None if cited is event else cited
        self._put(
            statement, cited or self._events[-1], _Tie.CITING if cited and not cited.is_cited_first else _Tie.NONE
        )

    def _put(self, first: _Statement, event: _Event, tie: _Tie) -> None:
        """With a tie, the event also takes what is said of the nodes that the statement names."""
        if first.event and not first.event.is_open:
            return
        first.tie, waiting = tie, [first]
        while waiting:
            statement = waiting.pop()
            if statement.event is not event:
                statement.event = event
                event.statements.append(statement)
            if tie:
                event.pairs |= statement.pairs
                self._named.update(dict.fromkeys((*statement.subjects, *statement.objects), event))
                for linked in self._loose_near(statement):
                    if linked is not first:
                        linked.tie = _Tie.LINKED
                        waiting.append(linked)

    def _loose_near(self, statement: _Statement) -> Iterator[_Statement]:
        """Those about its objects, and those in its gap about its subjects, that no event has a strong claim to."""
        for node in (*statement.subjects, *statement.objects):
            for other in () if node in self._timed else self._about.get(node, ()):
                is_near = other.gap == statement.gap or node not in statement.subjects
                if other.tie < _Tie.LINKED and is_near and other.event and other.event.is_open:
                    yield other

    def _close(self, event: _Event) -> Parsed:
        event.is_open = False
        for statement in event.statements:
            for node in (*statement.subjects, *statement.objects):
                for events in (self._timed, self._named):
                    if events.get(node) is event:
                        del events[node]
        own = {statement for statement in event.statements if statement.event is event}
        event.statements = []
        return self._event(sorted(own, key=attrgetter("place")), event.name, event.time, timed=True)

    def _cut_untimed(self, keep_rest: bool) -> Iterator[Parsed]:
        if self._rules.time is None:
            raise UntimedError(self._rules)
        statements, start = self._untimed, 0
        for place, statement in enumerate(statements):
            size = statement.place - statements[start].place
            if size >= _UNTIMED_TRIPLES and (size >= FAR or not _are_joined(statements[place - 1], statement)):
                yield self._event(statements[start:place], "_", self._rules.time, timed=False)
                start = place
        self._untimed = statements[start:] if keep_rest else []
        if not keep_rest:
            yield self._event(statements[start:], "_", self._rules.time, timed=False)

    def _event(self, statements: list[_Statement], name: Term, time: int | str, timed: bool) -> Parsed:
        rules, quads = self._rules, self._release(statements)
        self._count += 1
        if len(quads) > rules.most_triples:
            time = rules.origin.describe(None, f"an event has more than the limit of {rules.most_triples:,} triples")
        if isinstance(time, str):
            return Rejected(time, as_text(quads))
        if name[0] == "<":
            return MarkedEvent(name, time, quads)
        name = f"<urn:sparqlwatch:event:{fingerprint(rules.identity)[:16]}:{self._count}>"
        return MarkedEvent(name, time, quads, size=len(set(quads.lines())), timed=timed)

    def _release(self, statements: list[_Statement]) -> PlainQuads:
        for statement in statements:
            for index, nodes in ((self._about, statement.subjects), (self._citing, statement.objects)):
                for node in nodes:
                    if node in index and index[node][-1] is statement:
                        del index[node]
        lines = [f"{s} {p} {o} .\n" for statement in statements for s, p, o in statement.triples]
        return PlainQuads("".join(lines), None, len(lines))


def _note(index: dict[Term, list[_Statement]], node: Term, statement: _Statement) -> None:
    if (known := index.get(node)) and known[-1].gap == statement.gap and len(known) < FAR:
        known.append(statement)
    else:
        index[node] = [statement]


def _are_joined(one: _Statement, other: _Statement) -> bool:
    last, first = one.triples[-1][0], other.triples[0][0]
    return last == first or "_" in (last[0], first[0])
