"""An index of quad patterns.

Law: matching an event gives, for each pattern, the rows that testing it on every triple would give. A triple
costs one look-up of its predicate, and at most one each of its subject and object if some pattern has that
predicate. Patterns that differ from it in a constant cost nothing.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.plain_quads import term_triples
from sparqlwatch.model.rows import Row
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.patterns.columns import OBJECT, PREDICATE, SUBJECT, Columns, Lines

_Terms = Sequence[Any]
"""A subject, a predicate, an object and the event's name. In a batch, the triple's number follows."""
_GRAPH = 3
_number = itemgetter(4)


class Matches(NamedTuple):
    """A pattern's rows in a batch, and the number of the triple that gave each. Rows may repeat."""

    rows: list[Row]
    lines: list[int]


class _Matcher:
    """What is left to test of one pattern once the index has found it, and how its row is made."""

    __slots__ = ("_constants", "_picked", "_repeats", "pattern", "users")

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.users = 0
        places = (pattern.subject, pattern.predicate, pattern.object, pattern.graph)
        variables = [(place, part) for place, part in enumerate(places) if isinstance(part, int)]
        unindexed = (SUBJECT, _GRAPH) if isinstance(pattern.object, str) else (_GRAPH,)
        self._constants = [(place, places[place]) for place in unindexed if isinstance(places[place], str)]
        self._repeats = [(place, places.index(column)) for place, column in variables if places.index(column) != place]
        self._picked = [places.index(column) for column in sorted({column for _, column in variables})]

    def matching(self, quads: Sequence[_Terms]) -> Sequence[_Terms]:
        return list(filter(self._accepts, quads)) if self._constants or self._repeats else quads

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

    def narrow(self, columns: Columns, lines: Lines) -> Lines:
        """Leave out the triples that lack every constant, where that is told by one column."""
        if not self.by_subject:
            return columns.having(OBJECT, list(filter(None, self.by_object)), lines)
        if not self.by_object and None not in self.by_subject:
            return columns.having(SUBJECT, list(filter(None, self.by_subject)), lines)
        return lines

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
        """The rows of each pattern that one event matches. Rows may repeat."""
        candidates: defaultdict[Term | None, list[_Terms]] = defaultdict(list)
        local, name = event.localise, event.name
        for s, p, o in term_triples(event.quads):
            for key in self._groups.keys() & (p, None):
                candidates[key].append((local(s) if s[0] == "_" else s, p, local(o) if o[0] == "_" else o, name))
        return {matcher.pattern: matcher.rows(quads) for matcher, quads in self._matched(candidates.items())}

    def match_batch(self, columns: Columns) -> dict[Pattern, Matches]:
        lines: dict[Term | None, Lines] = {None: columns.all} if None in self._groups else {}
        lines.update(columns.by_term(PREDICATE, list(filter(None, self._groups)), columns.all))
        candidates = ((key, columns.quads(self._groups[key].narrow(columns, own), key)) for key, own in lines.items())
        return {
            matcher.pattern: Matches(matcher.rows(quads), list(map(_number, quads)))
            for matcher, quads in self._matched(candidates)
        }

    def _matched(
        self, candidates: Iterable[tuple[Term | None, Sequence[_Terms]]]
    ) -> Iterator[tuple[_Matcher, Sequence[_Terms]]]:
        dealt: dict[_Matcher, Sequence[_Terms]] = {}
        for predicate, quads in candidates:
            self._groups[predicate].deal(quads, dealt)
        return ((matcher, quads) for matcher, own in dealt.items() if (quads := matcher.matching(own)))


def _deal_by(
    place: int, table: dict[Term | None, list[_Matcher]], triples: Iterable[_Terms], dealt: dict[_Matcher, Any]
) -> None:
    for triple in triples:
        for matcher in table.get(triple[place], ()):
            dealt.setdefault(matcher, []).append(triple)


def _constant(part: Term | int) -> Term | None:
    return part if isinstance(part, str) else None
