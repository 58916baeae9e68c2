"""An index of quad patterns.

Law: matching an event gives, for each pattern, the rows that testing it on every triple would give. A triple
costs one look-up of its predicate, and at most one each of its subject and object if some pattern has that
predicate. Patterns that differ from it in a constant cost nothing.
"""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.plain_quads import PlainQuads, spelt
from sparqlwatch.model.rows import Row
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import Term

_Terms = tuple[Term, Term, Term, Term]
_SUBJECT, _GRAPH = 0, 3
_MOST_NEEDLES = 6


class _Matcher:
    """What is left to test of one pattern once the index has found it, and how its row is made."""

    __slots__ = ("constants", "pattern", "repeats", "row", "tested", "users")

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.users = 0
        places = (pattern.subject, pattern.predicate, pattern.object, pattern.graph)
        variables = [(place, part) for place, part in enumerate(places) if isinstance(part, int)]
        unindexed = (_SUBJECT, _GRAPH) if isinstance(pattern.object, str) else (_GRAPH,)
        self.constants = [(place, places[place]) for place in unindexed if isinstance(places[place], str)]
        self.repeats = [(place, places.index(column)) for place, column in variables if places.index(column) != place]
        self.tested = bool(self.constants or self.repeats)
        picked = [places.index(column) for column in sorted({column for _, column in variables})]
        first = picked[0] if picked else 0
        self.row: Callable[[_Terms], Any] = (
            itemgetter(*picked) if len(picked) > 1 else itemgetter(slice(first, first + len(picked)))
        )

    def accepts(self, terms: _Terms) -> bool:
        return all(terms[place] == term for place, term in self.constants) and all(
            terms[place] == terms[other] for place, other in self.repeats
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

    def find(self, subject: Term, value: Term) -> list[_Matcher]:
        """The list may be the group's own."""
        by_object, by_subject = self.by_object, self.by_subject
        if not by_subject:
            return by_object.get(value, _NONE)
        matchers = by_subject.get(None, _NONE)
        if len(by_subject) > bool(matchers) and subject in by_subject:
            matchers = matchers + by_subject[subject]
        if by_object and value in by_object:
            matchers = matchers + by_object[value]
        return matchers


_NONE: list[_Matcher] = []


class PatternIndex:
    """A multiset of patterns. `Pattern.graph` is matched against the event's name."""

    def __init__(self) -> None:
        self._matchers: dict[Pattern, _Matcher] = {}
        self._groups: dict[Term | None, _Group] = {}
        self._needles: set[str] = set()
        """Each pattern's predicate and object as text, if they are so few that a search beats splitting lines."""

    def __len__(self) -> int:
        return len(self._matchers)

    def add(self, pattern: Pattern) -> None:
        matcher = self._matchers.get(pattern)
        if matcher is None:
            matcher = self._matchers[pattern] = _Matcher(pattern)
            table, term = self._groups.setdefault(_constant(pattern.predicate), _Group()).place_of(pattern)
            table.setdefault(term, []).append(matcher)
            self._choose_needles()
        matcher.users += 1

    def remove(self, pattern: Pattern) -> None:
        matcher = self._matchers[pattern]
        matcher.users -= 1
        if matcher.users:
            return
        del self._matchers[pattern]
        self._choose_needles()
        group = self._groups[_constant(pattern.predicate)]
        table, term = group.place_of(pattern)
        table[term].remove(matcher)
        if not table[term]:
            del table[term]
        if not group.by_object and not group.by_subject:
            del self._groups[_constant(pattern.predicate)]

    def match(self, event: StreamEvent) -> dict[Pattern, list[Row]]:
        """The rows of each pattern that the event matches. Rows may repeat."""
        groups, quads = self._groups, event.quads
        if None in groups:
            triples = spelt(quads)
        elif type(quads) is PlainQuads and self._needles:
            triples = [triple for needle in self._needles for triple in _search(quads, needle)]
        elif type(quads) is PlainQuads:
            triples = [triple for line in quads.lines() if (triple := line.split(" ", 2))[1] in groups]
        else:
            triples = [
                [str(quad.subject), predicate, str(quad.object)]
                for quad in quads
                if (predicate := f"<{quad.predicate.value}>") in groups
            ]
        return self._match(event, triples)

    def match_each(self, event: StreamEvent) -> Iterator[tuple[int, dict[Pattern, list[Row]]]]:
        """`match` for one triple at a time, with its place in the event."""
        for place, triple in enumerate(spelt(event.quads)):
            if triple[1] in self._groups or None in self._groups:
                yield place, self._match(event, [triple])

    def _choose_needles(self) -> None:
        patterns = self._matchers
        few = len(patterns) <= _MOST_NEEDLES
        constant = few and all(isinstance(p.predicate, str) and isinstance(p.object, str) for p in patterns)
        self._needles = {f" {p.predicate} {p.object}" for p in patterns} if constant else set()

    def _match(self, event: StreamEvent, triples: list[list[Term]]) -> dict[Pattern, list[Row]]:
        found: dict[_Matcher, list[Row]] = {}
        group_of, name = self._groups.get, event.name
        any_predicate = group_of(None)
        for subject, predicate, value in triples:
            group = group_of(predicate)
            matchers = group.find(subject, value) if group else _NONE
            if any_predicate:
                matchers = matchers + any_predicate.find(subject, value)
            if not matchers:
                continue
            terms = (
                event.localise(subject) if subject[0] == "_" else subject,
                predicate,
                event.localise(value) if value[0] == "_" else value,
                name,
            )
            for matcher in matchers:
                if matcher.tested and not matcher.accepts(terms):
                    continue
                if matcher in found:
                    found[matcher].append(matcher.row(terms))
                else:
                    found[matcher] = [matcher.row(terms)]
        return {matcher.pattern: rows for matcher, rows in found.items()}


def _search(quads: PlainQuads, needle: str) -> Iterator[list[Term]]:
    """The triples that end with this predicate and object. No literal ends so, as its inner quotes are escaped."""
    text, tail = quads.text, needle + quads.ending
    at = text.find(tail)
    while at >= 0:
        yield text[text.rfind("\n", 0, at) + 1 : at + len(needle)].split(" ", 2)
        at = text.find(tail, at + len(tail))


def _constant(part: Term | int) -> Term | None:
    return part if isinstance(part, str) else None
