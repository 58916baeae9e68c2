"""How many rows a pattern is likely to have, judged by its text. Only the order of magnitude means anything."""

from collections.abc import Callable
from typing import TypeAlias

from sparqlwatch.model.terms import FALSE, RDF_TYPE, TRUE
from sparqlwatch.query import algebra as a
from sparqlwatch.query.features import LABEL_SERVICE, is_hint
from sparqlwatch.query.traversal import children, in_scope, walk

NAMED_SUBJECT = 10
NAMED_OBJECT = 1000
SELECTIVE = 10_000
ONE_CLASS = 100_000
OPEN = 10_000_000

_CLASSIFIERS = frozenset({RDF_TYPE, "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"})

Count: TypeAlias = Callable[[a.Triple], int | None]
"""The matches of a triple in the default graph, where they are known."""


def estimate(pattern: a.Pattern, known: frozenset[a.Variable] = frozenset(), count: Count | None = None) -> int:
    """`known` are variables that take few values, and so count as constants."""
    match pattern:
        case a.Bgp(triples):
            rows = (OPEN if is_hint(triple) else _triple(triple, known, count) for triple in triples)
            return min(rows, default=1)
        case a.Service() if pattern.is_feature:
            return OPEN if pattern.endpoint == LABEL_SERVICE else NAMED_OBJECT
        case a.Path(subject, path, object_):
            last = path.paths[-1] if isinstance(path, a.Sequence) else path
            return _edge(subject, last, object_, known)
        case a.Values():
            return len(pattern.rows)
        case a.Join(parts):
            reading = [part for part in parts if reads_data(part)]
            if reading and len(reading) < len(parts):
                known = known.union(*(in_scope(part) for part in parts if not reads_data(part)))
            return min(estimate(part, known, count) for part in reading or parts)
        case a.Union(parts):
            return max(estimate(part, known, count) for part in parts)
        case a.Slice(child, _, limit) if limit is not None:
            return min(limit, estimate(child, frozenset(), count))
        case a.Group(keys=()):
            return 1
        case a.Service() | a.Graph() | a.Window():
            return estimate(pattern.pattern, known)
    return estimate(children(pattern)[0], known, count)


def is_about_few(pattern: a.Pattern, known: frozenset[a.Variable]) -> bool:
    """Whether it only follows properties, from a few subjects that are named or `known`."""
    parts = list(walk(pattern))
    triples = [triple for part in parts if isinstance(part, a.Bgp) for triple in part.triples]
    lists = [part for part in parts if isinstance(part, a.Values)]
    reached = known.union([triple.object for triple in triples], *map(in_scope, lists))
    return (
        all(isinstance(triple.subject, str) or triple.subject in reached for triple in triples)
        and not any(isinstance(part, a.Path) for part in parts)
        and all(estimate(part, known) <= NAMED_SUBJECT for part in (pattern, *lists))
    )


def reads_data(pattern: a.Pattern) -> bool:
    """Whether it is more than VALUES and BIND."""
    return any(
        isinstance(part, a.Path | a.Graph | a.Service) or (isinstance(part, a.Bgp) and part.triples)
        for part in walk(pattern)
    )


def _triple(triple: a.Triple, known: frozenset[a.Variable], count: Count | None) -> int:
    exact = count(triple) if count else None
    if exact is not None and triple.subject not in known and triple.object not in known:
        return exact
    guess = _edge(triple.subject, triple.predicate, triple.object, known)
    return guess if exact is None else min(guess, exact)


def _edge(subject: a.Slot, predicate: a.Slot | a.PropertyPath, object_: a.Slot, known: frozenset[a.Variable]) -> int:
    if isinstance(subject, str) or subject in known:
        return NAMED_SUBJECT
    if object_ in (TRUE, FALSE) or not (isinstance(object_, str) or object_ in known):
        return OPEN
    return ONE_CLASS if predicate in _CLASSIFIERS else NAMED_OBJECT
