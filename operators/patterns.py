"""An index of quad patterns.

Law: matching an event gives, for each pattern, the rows that testing it on every triple would give. A triple
costs one look-up of its predicate, and one each of its subject and object if some pattern has that predicate.
Patterns that differ from it in a constant cost nothing.
"""

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

from pyoxigraph import Quad

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.rows import Row
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import Term

_Terms = tuple[Term, Term, Term, Term]
_SUBJECT, _GRAPH = 0, 3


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

    __slots__ = ("by_object", "by_subject", "predicate")

    def __init__(self, predicate: Term | None) -> None:
        self.predicate = predicate
        self.by_object: dict[Term | None, list[_Matcher]] = {}
        self.by_subject: dict[Term | None, list[_Matcher]] = {}

    def place_of(self, pattern: Pattern) -> tuple[dict[Term | None, list[_Matcher]], Term | None]:
        if isinstance(pattern.object, str):
            return self.by_object, pattern.object
        return self.by_subject, pattern.subject if isinstance(pattern.subject, str) else None


class PatternIndex:
    """A multiset of patterns. `Pattern.graph` is matched against the event's name."""

    def __init__(self) -> None:
        self._matchers: dict[Pattern, _Matcher] = {}
        self._groups: dict[str | None, _Group] = {}

    def __len__(self) -> int:
        return len(self._matchers)

    def add(self, pattern: Pattern) -> None:
        matcher = self._matchers.get(pattern)
        if matcher is None:
            matcher = self._matchers[pattern] = _Matcher(pattern)
            predicate = pattern.predicate if isinstance(pattern.predicate, str) else None
            table, term = self._groups.setdefault(_group_key(pattern), _Group(predicate)).place_of(pattern)
            table.setdefault(term, []).append(matcher)
        matcher.users += 1

    def remove(self, pattern: Pattern) -> None:
        matcher = self._matchers[pattern]
        matcher.users -= 1
        if matcher.users:
            return
        del self._matchers[pattern]
        group = self._groups[_group_key(pattern)]
        table, term = group.place_of(pattern)
        table[term].remove(matcher)
        if not table[term]:
            del table[term]
        if not group.by_object and not group.by_subject:
            del self._groups[_group_key(pattern)]

    def match(self, event: StreamEvent, quads: Iterable[Quad] | None = None) -> dict[Pattern, list[Row]]:
        """The rows of each pattern that the event, or these `quads` of it, match. Rows may repeat."""
        found: dict[_Matcher, list[Row]] = {}
        group_of, name = self._groups.get, event.name
        quads = event.quads if quads is None else list(quads)
        wanted = [(group, quad) for quad in quads if (group := group_of(quad.predicate.value))]
        if any_predicate := group_of(None):
            wanted += [(any_predicate, quad) for quad in quads]
        for group, quad in wanted:
            value = str(quad.object)
            matchers = group.by_object.get(value)
            by_subject = group.by_subject
            if matchers is None and not by_subject:
                continue
            subject = str(quad.subject)
            if free := by_subject.get(None):
                matchers = matchers + free if matchers else free
            if subject in by_subject:
                matchers = (matchers or []) + by_subject[subject]
            if matchers is None:
                continue
            terms = (
                event.localise(subject) if subject[0] == "_" else subject,
                group.predicate or str(quad.predicate),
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


def _group_key(pattern: Pattern) -> str | None:
    """An IRI without its brackets, which is how pyoxigraph gives it fastest. A literal matches nothing."""
    if isinstance(pattern.predicate, int):
        return None
    return pattern.predicate[1:-1] if pattern.predicate[0] == "<" else pattern.predicate
