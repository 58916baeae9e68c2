"""An index of quad patterns.

Law: matching an event gives, for each pattern, the rows that testing it on every triple would give. A triple
costs one look-up of its predicate, and at most one each of its subject and object if some pattern has that
predicate. Patterns that differ from it in a constant cost nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

from pyoxigraph import Quad

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.plain_quads import PlainQuads, term_triples
from sparqlwatch.model.rows import Row
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import Term

_Terms = Sequence[Term]
"""A subject, a predicate and an object, and for a pattern that needs it the event's name."""
_Candidates = dict[Term | None, list[_Terms]]
"""The triples that the patterns of each predicate may want."""
_SUBJECT, _OBJECT, _GRAPH = 0, 2, 3
_MOST_SEARCHES = 5
"""For so many patterns, searching the text for each beats splitting every line."""


class _Matcher:
    """What is left to test of one pattern once the index has found it, and how its row is made."""

    __slots__ = ("_constants", "_repeats", "_row", "pattern", "users")

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.users = 0
        places = (pattern.subject, pattern.predicate, pattern.object, pattern.graph)
        variables = [(place, part) for place, part in enumerate(places) if isinstance(part, int)]
        unindexed = (_SUBJECT, _GRAPH) if isinstance(pattern.object, str) else (_GRAPH,)
        self._constants = [(place, places[place]) for place in unindexed if isinstance(places[place], str)]
        self._repeats = [(place, places.index(column)) for place, column in variables if places.index(column) != place]
        picked = [places.index(column) for column in sorted({column for _, column in variables})]
        self._row: Callable[[_Terms], Any] = (
            itemgetter(*picked) if len(picked) > 1 else lambda terms: tuple([terms[place] for place in picked])
        )

    def rows(self, triples: Sequence[_Terms], name: Term) -> list[Row]:
        if self.pattern.graph is not None:
            triples = [(*triple, name) for triple in triples]
        return list(map(self._row, filter(self._accepts, triples) if self._constants or self._repeats else triples))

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

    def deal(self, triples: Sequence[_Terms], dealt: dict[_Matcher, Any]) -> None:
        """Give each matcher the triples that have the constant which it is indexed by."""
        unconditional = self.by_subject.get(None, ())
        for matcher in unconditional:
            dealt[matcher] = triples
        if len(self.by_subject) > bool(unconditional):
            _deal_by(_SUBJECT, self.by_subject, triples, dealt)
        if self.by_object:
            _deal_by(_OBJECT, self.by_object, triples, dealt)


class PatternIndex:
    """A multiset of patterns. `Pattern.graph` is matched against the event's name."""

    def __init__(self) -> None:
        self._matchers: dict[Pattern, _Matcher] = {}
        self._groups: dict[Term | None, _Group] = {}

    def __len__(self) -> int:
        return len(self._matchers)

    def add(self, pattern: Pattern) -> None:
        matcher = self._matchers.get(pattern)
        if matcher is None:
            matcher = self._matchers[pattern] = _Matcher(pattern)
            table, term = self._groups.setdefault(_constant(pattern.predicate), _Group()).place_of(pattern)
            table.setdefault(term, []).append(matcher)
        matcher.users += 1

    def remove(self, pattern: Pattern) -> None:
        matcher = self._matchers[pattern]
        matcher.users -= 1
        if matcher.users:
            return
        del self._matchers[pattern]
        group = self._groups[_constant(pattern.predicate)]
        table, term = group.place_of(pattern)
        table[term].remove(matcher)
        if not table[term]:
            del table[term]
        if not group.by_object and not group.by_subject:
            del self._groups[_constant(pattern.predicate)]

    def match(self, event: StreamEvent) -> dict[Pattern, list[Row]]:
        """The rows of each pattern that the event matches. Rows may repeat."""
        quads = event.quads
        return self._match(event, self._candidates(quads), type(quads) is not PlainQuads or quads.may_have_blanks())

    def match_each(self, event: StreamEvent) -> Iterator[tuple[int, dict[Pattern, list[Row]]]]:
        """`match` for one triple at a time, with its place in the event."""
        for place, triple in enumerate(term_triples(event.quads)):
            if keys := self._groups.keys() & (triple[1], None):
                yield place, self._match(event, {key: [triple] for key in keys}, blanks=True)

    def _candidates(self, quads: Sequence[Quad]) -> _Candidates:
        """It turns as few other triples into strings as it can."""
        groups = self._groups
        found: defaultdict[Term | None, list[_Terms]] = defaultdict(list)
        if type(quads) is PlainQuads and len(self._matchers) <= _MOST_SEARCHES and None not in groups:
            for predicate, group in groups.items():
                for value in (None,) if group.by_subject else group.by_object:
                    found[predicate] += quads.having(predicate or "", value)
        elif type(quads) is PlainQuads or None in groups:
            triples = term_triples(quads)
            for triple in triples:
                if triple[1] in groups:
                    found[triple[1]].append(triple)
            if None in groups:
                found[None] += triples
        else:
            for quad in quads:
                if (predicate := f"<{quad.predicate.value}>") in groups:
                    found[predicate].append((str(quad.subject), predicate, str(quad.object)))
        return found

    def _match(self, event: StreamEvent, candidates: _Candidates, blanks: bool) -> dict[Pattern, list[Row]]:
        dealt: dict[_Matcher, Sequence[_Terms]] = {}
        for predicate, triples in candidates.items():
            self._groups[predicate].deal(_localised(event, triples) if blanks else triples, dealt)
        return {matcher.pattern: rows for matcher, own in dealt.items() if (rows := matcher.rows(own, event.name))}


def _deal_by(
    place: int, table: dict[Term | None, list[_Matcher]], triples: Iterable[_Terms], dealt: dict[_Matcher, Any]
) -> None:
    for triple in triples:
        for matcher in table.get(triple[place], ()):
            dealt.setdefault(matcher, []).append(triple)


def _localised(event: StreamEvent, triples: Iterable[_Terms]) -> list[_Terms]:
    local = event.localise
    return [(local(s) if s[0] == "_" else s, p, local(o) if o[0] == "_" else o) for s, p, o in triples]


def _constant(part: Term | int) -> Term | None:
    return part if isinstance(part, str) else None
