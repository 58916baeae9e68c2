"""What Blazegraph and Wikibase write as patterns, although it matches no triples: hints, and their own services."""

from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.grammar.prefixes import WELL_KNOWN


def term(prefix: str, name: str = "") -> str:
    return f"<{WELL_KNOWN[prefix]}{name}>"


PARAMETER = term("bd", "serviceParam")
PRIOR = term("hint", "Prior")
LABEL_SERVICE = term("wikibase", "label")
_HINTS = term("hint")[:-1]
_VENDORS = tuple(term(prefix)[:-1] for prefix in ("wikibase", "bd", "bds", "gas", "mediawiki"))
_READ = {term("gas", "in"), term("gas", "target")}
_WRITTEN = {term("wikibase", "distance")}


def is_hint(triple: a.Triple) -> bool:
    return isinstance(triple.subject, str) and triple.subject.startswith(_HINTS)


def without_hints(pattern: a.Pattern) -> a.Pattern:
    """But for those within a SERVICE. Files and streams would take a hint for a pattern that matches nothing."""
    if isinstance(pattern, a.Bgp):
        return a.Bgp(tuple(triple for triple in pattern.triples if not is_hint(triple)))
    return pattern if isinstance(pattern, a.Service) else t.map_children(pattern, without_hints)


def is_known_feature(service: a.Service) -> bool:
    """Whether its name cannot be that of an endpoint."""
    return isinstance(service.endpoint, str) and service.endpoint.startswith(_VENDORS)


def features(pattern: a.Pattern) -> list[a.Service]:
    """Those that are within no other SERVICE."""
    return [part for part in t.walk(pattern, into_services=False) if isinstance(part, a.Service) and part.is_feature]


def triples_of(pattern: a.Pattern) -> list[a.Triple]:
    return [triple for part in t.walk(pattern) if isinstance(part, a.Bgp) for triple in part.triples]


def parameters(pattern: a.Pattern) -> frozenset[a.Variable]:
    """The variables that a feature in the pattern takes as its input, and that nothing in the pattern binds."""
    if not features(pattern):
        return frozenset()
    read: set[a.Slot] = set()

    def without_features(part: a.Pattern) -> a.Pattern:
        if not isinstance(part, a.Service) or not part.is_feature:
            return t.map_children(part, without_features)
        triples = triples_of(part.pattern)
        own = {
            triple.object
            for triple in triples
            if triple.predicate in _READ or (triple.subject == PARAMETER and triple.predicate not in _WRITTEN)
        }
        own.update(triple.subject for triple in triples if part.endpoint == LABEL_SERVICE)
        read.update(own)
        return a.Values(tuple(variable for variable in t.in_scope(part) if variable not in own), ())

    bound = t.in_scope(without_features(pattern))
    return frozenset(variable for variable in t.in_scope(pattern) if variable in read and variable not in bound)
