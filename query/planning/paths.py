"""Property paths. All but `?`, `*` and `+` are joins and unions (SPARQL 1.1, section 18.4)."""

from itertools import pairwise

from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.terms import Term
from sparqlwatch.query import algebra as a
from sparqlwatch.query.path_sources import may_be_empty
from sparqlwatch.query.planning import relations as r
from sparqlwatch.query.planning.inputs import Inputs
from sparqlwatch.query.planning.relations import Relation
from sparqlwatch.query.planning.rules import Lowerer
from sparqlwatch.query.planning.scope import Scope


def expand(pattern: a.Path, inputs: Inputs) -> a.Pattern:
    """The same pattern, with one level less of path."""
    start, end = pattern.subject, pattern.object

    def other_than(subject: a.Slot, members: tuple[Term, ...], object_: a.Slot) -> a.Pattern:
        predicate = inputs.fresh()
        condition = a.Call("NOT_IN", (predicate, *map(a.Constant, members)))
        return a.Filter(a.Bgp((a.Triple(subject, predicate, object_),)), condition)

    match pattern.path:
        case a.Inverse(path):
            return _step(end, path, start)
        case a.Sequence(paths):
            stops = [start, *(inputs.fresh() for _ in paths[1:]), end]
            return a.Join(tuple(_step(x, path, y) for path, (x, y) in zip(paths, pairwise(stops), strict=True)))
        case a.Alternative(paths):
            return a.Union(tuple(_step(start, path, end) for path in paths))
        case a.NegatedSet(forward, ()):
            return other_than(start, forward, end)
        case a.NegatedSet((), backward):
            return other_than(end, backward, start)
        case a.NegatedSet(forward, backward):
            return a.Union((other_than(start, forward, end), other_than(end, backward, start)))
    return pattern


def repeat(lowering: Lowerer, pattern: a.Path, beside: list[a.Triple], scope: Scope) -> Relation:
    """The distinct ends of a path with `?`, `*` or `+`. `beside` are triples that the result is joined with."""
    assert isinstance(pattern.path, a.Repeat)
    start, step, end = pattern.subject, pattern.path.path, pattern.object
    empty, many = may_be_empty(pattern.path), pattern.path.modifier != "?"
    while isinstance(step, a.Repeat):
        many = many or step.modifier != "?"
        step = step.path
    if isinstance(end, str) and not isinstance(start, str):
        start, step, end = end, a.Inverse(step), start
    scope = replace(scope, outer=None, guides=())
    x, y = lowering.inputs.fresh(), lowering.inputs.fresh()
    edge = _step(x, step, y)
    if isinstance(pattern, a.SpreadPath):
        x, edge, y = pattern.start, pattern.step, pattern.end
    columns = [x, y, *scope.marks]
    pairs = r.arrange(lowering.lower(edge, scope, frozenset(columns)), columns)
    fixed = start if isinstance(start, str) else None
    if many:
        node = n.Closure(pairs.node, len(scope.marks), fixed, pairs.provenance)
        pairs = Relation(node, pairs.columns[: len(columns) + bool(pairs.provenance)], pairs.bound)
    elif fixed:
        pairs = _is(pairs, x, fixed)
    if empty:
        nodes = scope.in_each_graph(_nodes(lowering, x, (start, end), beside, scope))
        pairs = r.distinct(r.union([pairs, r.duplicate(nodes, {x: y})]))
    pairs = r.drop(pairs, [x]) if isinstance(start, str) else r.rename(pairs, {x: start})
    return r.drop(_is(pairs, y, end), [y]) if isinstance(end, str) else r.unify(pairs, y, end)


def _nodes(
    lowering: Lowerer, node: a.Variable, ends: tuple[a.Slot, a.Slot], beside: list[a.Triple], scope: Scope
) -> Relation:
    """Where a path of length zero can be: at its constant, or at any node of the graph that the join can use."""
    if isinstance(ends[0], str):
        return Relation(n.Values(((ends[0],),)), (node,), frozenset([node]))
    columns = [node, *scope.marks]
    for triple in beside:
        for end in ends:
            if isinstance(end, a.Variable) and end in (triple.subject, triple.object):
                matches = lowering.graphs.match(triple, scope.graph, scope.window)
                return r.arrange(r.rename(matches, {end: node}), columns, provenance=0)
    subject, object_ = lowering.inputs.fresh(), lowering.inputs.fresh()
    matches = lowering.graphs.match(a.Triple(subject, lowering.inputs.fresh(), object_), scope.graph, scope.window)
    return r.union([r.arrange(r.rename(matches, {end: node}), columns, provenance=0) for end in (subject, object_)])


def _is(relation: Relation, variable: a.Variable, term: Term) -> Relation:
    return r.where(relation, n.Call("SAMETERM", (relation.column(variable), n.Constant(term))))


def _step(start: a.Slot, path: a.PropertyPath, end: a.Slot) -> a.Pattern:
    return a.Bgp((a.Triple(start, path, end),)) if isinstance(path, str) else a.Path(start, path, end)
