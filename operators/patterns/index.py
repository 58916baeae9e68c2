"""An index of quad patterns.

Law: matching an event gives, for each pattern, the rows that testing it on every triple would give. A triple
costs one look-up of its predicate, and at most one each of its subject and object if some pattern has that
predicate. Patterns that differ from it in a constant cost nothing.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.plain_quads import term_triples
from sparqlwatch.model.rows import Row
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.patterns.columns import (
    GRAPH,
    OBJECT,
    PREDICATE,
    SUBJECT,
    Columns,
    Lines,
    milliseconds_term,
    time_term,
)

_Terms = Sequence[Term]
"""A subject, a predicate, an object, the event's name and, if a pattern wants them, its time and milliseconds."""


def places_of(pattern: Pattern) -> list[int]:
    """Where each column of its rows comes from."""
    places = pattern.places
    return [places.index(column) for column in sorted({part for part in places if isinstance(part, int)})]


class _Matcher:
    """What is left to test of one pattern once the index has found it, and how its row is made."""

    __slots__ = ("_constants", "_picked", "_repeats", "pattern", "users")

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.users = 0
        places = pattern.places
        variables = [(place, part) for place, part in enumerate(places) if isinstance(part, int)]
        unindexed = (SUBJECT, GRAPH) if isinstance(pattern.object, str) else (GRAPH,)
        self._constants = [(place, term) for place in unindexed if isinstance(term := places[place], str)]
        self._repeats = [(place, places.index(column)) for place, column in variables if places.index(column) != place]
        self._picked = places_of(pattern)

    def matching(self, quads: Sequence[_Terms]) -> Sequence[_Terms]:
        return list(filter(self._accepts, quads)) if self._constants or self._repeats else quads

    def lines(self, columns: Columns, lines: Lines) -> Lines:
        """As `matching`, in a batch."""
        for place, term in self._constants:
            lines = columns.having(place, term, lines)
        for place, other in self._repeats:
            lines = columns.alike(place, other, lines)
        return lines

    def rows(self, quads: Sequence[_Terms]) -> list[Row]:
        columns = [map(itemgetter(place), quads) for place in self._picked]
        return list(zip(*columns, strict=True)) if columns else [()] * len(quads)

    def _accepts(self, terms: _Terms) -> bool:
        return all(terms[place] == term for place, term in self._constants) and all(
            terms[place] == terms[other] for place, other in self._repeats
        )


class _Group:
    """The patterns of one predicate: by their object, or else by their subject, or else under None."""

    __slots__ = ("by_object", "by_subject")

    def __init__(self) -> None:
        self.by_object: dict[Term | None, list[_Matcher]] = {}
        self.by_subject: dict[Term | None, list[_Matcher]] = {}

    def place_of(self, pattern: Pattern) -> tuple[dict[Term | None, list[_Matcher]], Term | None]:
        if isinstance(pattern.object, str):
            return self.by_object, pattern.object
        return self.by_subject, _constant(pattern.subject)

    def deal_lines(self, columns: Columns, lines: Lines) -> Iterator[tuple[_Matcher, Lines]]:
        """As `deal`, in a batch."""
        yield from ((matcher, lines) for matcher in self.by_subject.get(None, ()))
        for place, table in ((SUBJECT, self.by_subject), (OBJECT, self.by_object)):
            for term, own in columns.by_term(place, list(filter(None, table)), lines):
                yield from ((matcher, own) for matcher in table[term])

    def deal(self, triples: Sequence[_Terms], dealt: dict[_Matcher, Any]) -> None:
        """Give each matcher the triples that have the constant which it is indexed by."""
        unconditional = self.by_subject.get(None, ())
        for matcher in unconditional:
            dealt[matcher] = triples
        if len(self.by_subject) > bool(unconditional):
            _deal_by(SUBJECT, self.by_subject, triples, dealt)
        if self.by_object:
            _deal_by(OBJECT, self.by_object, triples, dealt)


class PatternIndex:
    """A multiset of patterns. `Pattern.graph` is matched against the event's name."""

    def __init__(self) -> None:
        self._matchers: dict[Pattern, _Matcher] = {}
        self._groups: dict[Term | None, _Group] = {}
        self._timed: set[Pattern] = set()

    def __len__(self) -> int:
        return len(self._matchers)

    def add(self, pattern: Pattern) -> None:
        matcher = self._matchers.get(pattern)
        if matcher is None:
            matcher = self._matchers[pattern] = _Matcher(pattern)
            table, term = self._groups.setdefault(_constant(pattern.predicate), _Group()).place_of(pattern)
            table.setdefault(term, []).append(matcher)
            if (pattern.time, pattern.milliseconds) != (None, None):
                self._timed.add(pattern)
        matcher.users += 1

    def remove(self, pattern: Pattern) -> None:
        matcher = self._matchers[pattern]
        matcher.users -= 1
        if matcher.users:
            return
        del self._matchers[pattern]
        self._timed.discard(pattern)
        group = self._groups[_constant(pattern.predicate)]
        table, term = group.place_of(pattern)
        table[term].remove(matcher)
        if not table[term]:
            del table[term]
        if not group.by_object and not group.by_subject:
            del self._groups[_constant(pattern.predicate)]

    def match(self, event: StreamEvent) -> dict[Pattern, list[Row]]:
        """The rows of each pattern that one event matches. Rows may repeat."""
        candidates: defaultdict[Term | None, list[_Terms]] = defaultdict(list)
        local = event.localise
        own = (event.name, time_term(event), milliseconds_term(event)) if self._timed else (event.name,)
        for s, p, o in term_triples(event.quads):
            for key in self._groups.keys() & (p, None):
                candidates[key].append((local(s) if s[0] == "_" else s, p, local(o) if o[0] == "_" else o, *own))
        dealt: dict[_Matcher, Sequence[_Terms]] = {}
        for predicate, quads in candidates.items():
            self._groups[predicate].deal(quads, dealt)
        return {each.pattern: each.rows(found) for each, own in dealt.items() if (found := each.matching(own))}

    def match_batch(self, columns: Columns) -> Iterator[tuple[Pattern, Lines]]:
        """The patterns that some triples of a batch match, each with those triples."""
        candidates: dict[Term | None, Lines] = {None: columns.all} if None in self._groups else {}
        candidates.update(columns.by_term(PREDICATE, list(filter(None, self._groups)), columns.all))
        for predicate, lines in candidates.items():
            for matcher, own in self._groups[predicate].deal_lines(columns, lines):
                if len(found := matcher.lines(columns, own)):
                    yield matcher.pattern, found


def _deal_by(
    place: int, table: dict[Term | None, list[_Matcher]], triples: Iterable[_Terms], dealt: dict[_Matcher, Any]
) -> None:
    for triple in triples:
        for matcher in table.get(triple[place], ()):
            dealt.setdefault(matcher, []).append(triple)


def _constant(part: Term | int | None) -> Term | None:
    return part if isinstance(part, str) else None
