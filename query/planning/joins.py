"""The order of a join: start with the most selective part, and go on with the most selective one that connects.

Each part is lowered with those before it as its guide, and each filter runs as soon as its variables are bound.
Parts that share no variable are multiplied last.
"""

from typing import NamedTuple

from sparqlwatch.query import algebra as a
from sparqlwatch.query import features
from sparqlwatch.query import traversal as t
from sparqlwatch.query.planning import paths
from sparqlwatch.query.planning import relations as r
from sparqlwatch.query.planning.estimates import OPEN, SELECTIVE, is_about_few
from sparqlwatch.query.planning.filters import is_plain
from sparqlwatch.query.planning.relations import Needed, Relation, also
from sparqlwatch.query.planning.rules import Lowerer
from sparqlwatch.query.planning.scope import Guide, Scope


class _Part(NamedTuple):
    """`inputs` must be bound before it: those of `SERVICE ?endpoint`, and the parameters of endpoints' features."""

    pattern: a.Pattern
    variables: frozenset[a.Variable]
    inputs: frozenset[a.Variable]
    rows: int


def lower(
    lowering: Lowerer, pattern: a.Pattern, conjuncts: list[a.Expression], scope: Scope, needed: Needed
) -> Relation:
    """The pattern's rows that meet the conjuncts, which are plain."""
    patterns: list[a.Pattern] = []
    conjuncts = list(conjuncts)
    _flatten(lowering, pattern, patterns, conjuncts)
    triples = [part.triples[0] for part in patterns if isinstance(part, a.Bgp)]
    pending = [(conjunct, t.mentioned(conjunct)) for conjunct in conjuncts]
    rest = [_describe(lowering, part, scope, ranked=len(patterns) > 1) for part in patterns]

    def still_needed() -> Needed:
        return also(needed, (v for more in rest for v in more.variables | more.inputs)) if rest else needed

    def with_filters(wanted: Needed) -> Needed:
        return also(wanted, (variable for _, read in pending for variable in read)) if pending else wanted

    def filtered(relation: Relation) -> Relation:
        ready = [conjunct for conjunct, read in pending if read <= relation.bound]
        pending[:] = [(conjunct, read) for conjunct, read in pending if not read <= relation.bound]
        return lowering.where(relation, pattern, ready, scope)

    product = r.UNIT
    while rest:
        current, rows, reached, about_few = r.UNIT, OPEN, set[a.Variable](), True
        while part := _next(lowering, rest, reached, rows, scope):
            rest.remove(part)
            inner, few = scope, reached if rows <= SELECTIVE else ()
            if current is not r.UNIT:
                guide = Guide(current, frozenset(current.variables), rows <= SELECTIVE, about_few)
                inner = scope.guided_by(guide, *scope.guides)
            if part.inputs and product is not r.UNIT:
                inner = inner.guided_by(*inner.guides, Guide(product, frozenset(product.variables), False))
            wanted = with_filters(also(still_needed(), product.variables))
            relation = filtered(_lower_part(lowering, part.pattern, triples, inner, also(wanted, current.variables)))
            if current is not r.UNIT:
                relation = filtered(r.join(current, relation, wanted))
                relation = r.prune(relation, with_filters(also(still_needed(), product.variables)))
            current = relation
            rows = lowering.estimate(part.pattern, scope, few) if few and rest else min(rows, part.rows)
            about_few = about_few and bool(rest) and is_about_few(part.pattern, frozenset(reached))
            reached |= part.variables
            if not reached:
                break
        product = filtered(r.join(product, current, with_filters(still_needed())))
    return lowering.where(product, pattern, [conjunct for conjunct, _ in pending], scope)


def _flatten(lowering: Lowerer, pattern: a.Pattern, parts: list[a.Pattern], conjuncts: list[a.Expression]) -> None:
    match pattern:
        case a.Bgp(triples):
            parts += [a.Bgp((triple,)) for triple in dict.fromkeys(triples)]
        case a.Join(patterns):
            for part in patterns:
                _flatten(lowering, part, parts, conjuncts)
        case a.Path() if not isinstance(pattern.path, a.Repeat):
            _flatten(lowering, paths.expand(pattern, lowering.inputs), parts, conjuncts)
        case a.Filter(child, condition) if is_plain(condition) and t.mentioned(condition) <= t.certainly_bound(child):
            conjuncts += t.conjuncts(condition)
            _flatten(lowering, child, parts, conjuncts)
        case _:
            parts.append(pattern)


def _describe(lowering: Lowerer, pattern: a.Pattern, scope: Scope, ranked: bool) -> _Part:
    if not ranked:
        return _Part(pattern, frozenset(), frozenset(), OPEN)
    variables = frozenset(t.in_scope(pattern))
    services = [part for part in t.walk(pattern, into_services=False) if isinstance(part, a.Service)]
    inputs = frozenset(service.endpoint for service in services if isinstance(service.endpoint, a.Variable))
    if not isinstance(pattern, a.Service):
        inputs -= variables
    else:
        inputs |= features.parameters(pattern.pattern)
    return _Part(pattern, variables, inputs, lowering.estimate(pattern, scope))


def _next(lowering: Lowerer, rest: list[_Part], reached: set[a.Variable], rows: int, scope: Scope) -> _Part | None:
    """The part to join with those that bind `reached`, or the one to start with if there are none."""
    ready = [
        part
        for part in rest
        if not part.inputs
        or all(
            variable in reached or not any(variable in other.variables - other.inputs for other in rest)
            for variable in part.inputs
        )
    ]
    if not reached:
        return min(ready or rest, key=lambda part: part.rows, default=None)
    connected = [part for part in ready if not reached.isdisjoint(part.variables | part.inputs)]
    if len(connected) > 1 and rows <= SELECTIVE:
        return min(connected, key=lambda part: (lowering.estimate(part.pattern, scope, reached), part.rows))
    return min(connected, key=lambda part: part.rows, default=None)


def _lower_part(
    lowering: Lowerer, pattern: a.Pattern, triples: list[a.Triple], scope: Scope, needed: Needed
) -> Relation:
    if isinstance(pattern, a.Bgp):
        return lowering.graphs.match(pattern.triples[0], scope.graph, scope.window)
    if isinstance(pattern, a.Path):
        return paths.repeat(lowering, pattern, triples, scope)
    return lowering.lower(pattern, scope, needed)
