"""Wikibase's label service in a query that is not sent whole.

The service matches no triples. It runs after the rest of its group, and for each *lookup* `?subject rdfs:label ?target`
gives every row the label of its subject, if it has a subject. With no lookups it makes them from the projection:
?xLabel, ?xAltLabel and ?xDescription are those of ?x.

Law: a lookup may be done anywhere between the pattern that binds its subject and the first reader of its target.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.features import LABEL_SERVICE, PARAMETER, PRIOR, term, triples_of
from sparqlwatch.query.writer.selects import select_parts

PREDICATES = {
    "AltLabel": term("skos", "altLabel"),
    "Label": term("rdfs", "label"),
    "Description": term("schema", "description"),
}


class Lookup(NamedTuple):
    """`parameters` name the languages."""

    triple: a.Triple
    parameters: tuple[a.Triple, ...]


def is_label_service(pattern: a.Pattern) -> bool:
    return isinstance(pattern, a.Service) and pattern.endpoint == LABEL_SERVICE


def lookups_of(service: a.Pattern) -> list[Lookup]:
    triples = triples_of(service)
    parameters = tuple(triple for triple in triples if triple.subject == PARAMETER)
    return [Lookup(triple, parameters) for triple in triples if triple.subject != PARAMETER]


def services(lookups: list[Lookup]) -> list[a.Pattern]:
    """One for each list of languages."""
    return [
        a.Service(
            LABEL_SERVICE, a.Bgp((*parameters, *(each.triple for each in lookups if each.parameters == parameters)))
        )
        for parameters in dict.fromkeys(each.parameters for each in lookups)
    ]


def spell_out(pattern: a.Pattern, selected: tuple[a.Variable, ...] = (), scope: a.Pattern | None = None) -> a.Pattern:
    """Write the lookups that the projection implies, as no clause will have that projection.

    `scope` is the innermost SELECT or SERVICE, in which a lookup's subject must be bound.
    """
    if is_label_service(pattern):
        if scope is None or lookups_of(pattern):
            return pattern
        implied = list(_implied(selected, t.in_scope(scope)))
        return a.Service(LABEL_SERVICE, a.Bgp((*triples_of(pattern), *implied))) if implied else pattern
    if isinstance(pattern, a.Project):
        parts = select_parts(pattern)
        selected, scope = tuple(v for v in pattern.variables if v not in parts.selected), parts.where
    elif isinstance(pattern, a.Service):
        scope = pattern.pattern
    return t.map_children(pattern, lambda child: spell_out(child, selected, scope))


def _implied(selected: tuple[a.Variable, ...], bound: tuple[a.Variable, ...]) -> Iterator[a.Triple]:
    for target in selected:
        suffix = next((suffix for suffix in PREDICATES if target.name.endswith(suffix)), None)
        if suffix and (subject := a.Variable(target.name.removesuffix(suffix))) in bound:
            yield a.Triple(subject, PREDICATES[suffix], target)


def take_out(pattern: a.Pattern, read: frozenset[a.Variable] = frozenset()) -> tuple[a.Pattern, list[Lookup]]:
    """A group without the lookups that can wait until its end, and those lookups. `read` are targets that cannot."""
    match pattern:
        case a.Service() if is_label_service(pattern):
            found = lookups_of(pattern)
            kept = [lookup for lookup in found if lookup.triple.object in read]
            return t.join(services(kept)), [lookup for lookup in found if lookup not in kept]
        case a.Join(parts):
            return _take_from_join(parts, read)
        case a.LeftJoin(left, right, None) if is_label_service(right):
            return take_out(t.join([left, right]), read)
        case a.Filter(child, expression) | a.Extend(child, _, expression, inline=False):
            child, found = take_out(child, read | t.mentioned(expression))
            return replace(pattern, pattern=child), found
        case a.LeftJoin(left) | a.Minus(left):
            left, found = take_out(left, read | t.mentioned(replace(pattern, left=a.Bgp())))
            return replace(pattern, left=left), found
    return pattern, []


def _take_from_join(parts: tuple[a.Pattern, ...], read: frozenset[a.Variable]) -> tuple[a.Pattern, list[Lookup]]:
    kept, found = [], []
    for place, part in enumerate(parts):
        if place and is_label_service(parts[place - 1]) and isinstance(part, a.Bgp):
            part = a.Bgp(tuple(_without_leading_hints(part.triples)))
        rest, taken = take_out(part, read)
        kept.append(rest)
        found += taken
    return t.join(kept), found


def _without_leading_hints(triples: tuple[a.Triple, ...]) -> tuple[a.Triple, ...]:
    """They say when the service is to run."""
    return triples[next((place for place, each in enumerate(triples) if each.subject != PRIOR), len(triples)) :]


def put_back(
    pattern: a.Pattern,
    lookups: list[Lookup],
    is_clause: Callable[[a.Pattern], bool],
    clause: Callable[[a.Pattern], a.Pattern],
    fresh: Callable[[], a.Variable],
) -> a.Pattern:
    """Do the lookups within the clauses that bind their subjects, and the others in clauses of their own.

    `is_clause` tells those of the service's endpoint, and `clause` makes one.
    """
    pattern, lookups = _within_clauses(pattern, lookups, is_clause)
    for subject in dict.fromkeys(lookup.triple.subject for lookup in lookups):
        own = [lookup for lookup in lookups if lookup.triple.subject == subject]
        if isinstance(subject, str):
            pattern = t.join([pattern, *map(clause, services(own))])
        elif subject in t.in_scope(pattern):
            # A blank node is never sent, so a row with no subject finds no label.
            key = fresh()
            pattern = a.Extend(pattern, key, a.Call("COALESCE", (subject, a.Constant("_:unbound"))))
            for service in services([each._replace(triple=replace(each.triple, subject=key)) for each in own]):
                pattern = a.LeftJoin(pattern, clause(service))
    return pattern


def _within_clauses(
    pattern: a.Pattern, lookups: list[Lookup], is_clause: Callable[[a.Pattern], bool]
) -> tuple[a.Pattern, list[Lookup]]:
    """Also gives the lookups that no clause can do: another pattern may give their subject its value."""
    if isinstance(pattern, a.Service) and is_clause(pattern):
        own = [lookup for lookup in lookups if lookup.triple.subject in t.in_scope(pattern)]
        labelled = replace(pattern, pattern=t.join([pattern.pattern, *services(own)]))
        return labelled, [lookup for lookup in lookups if lookup not in own]
    if not isinstance(pattern, a.Join | a.LeftJoin | a.Minus | a.Filter | a.Extend):
        return pattern, lookups
    operands = list(t.children(pattern))
    for place, operand in enumerate(operands[:1] if isinstance(pattern, a.Minus) else operands):
        others = {v for other in operands if other is not operand for v in t.in_scope(other)}
        decides = set(t.in_scope(operand)) - others
        if place == 0 or isinstance(pattern, a.Join):
            decides |= t.certainly_bound(operand)
        offered = [each for each in lookups if each.triple.subject in decides and each.triple.object not in others]
        operands[place], left = _within_clauses(operand, offered, is_clause)
        lookups = [lookup for lookup in lookups if lookup in left or lookup not in offered]
    if isinstance(pattern, a.Join):
        return a.Join(tuple(operands)), lookups
    if isinstance(pattern, a.LeftJoin | a.Minus):
        return replace(pattern, left=operands[0], right=operands[1]), lookups
    return replace(pattern, pattern=operands[0]), lookups
