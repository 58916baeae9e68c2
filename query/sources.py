"""Source selection: rewrites a query with no SERVICE into one over the endpoints of a catalog.

Law: the rewritten query has the answer of the original over the merge of the endpoints' data, in which a triple
that two endpoints hold counts once. It rests on the catalog being true, and on no join between two clauses
going through a blank node.
"""

from itertools import count
from typing import NamedTuple, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.terms import iri
from sparqlwatch.query import algebra as a
from sparqlwatch.query import path_sources
from sparqlwatch.query.catalog import Catalog
from sparqlwatch.query.probes import Ask, Locator, Probes
from sparqlwatch.query.traversal import (
    children,
    expressions,
    in_scope,
    is_repeatable,
    join,
    map_children,
    mentioned,
    visible,
    walk,
)
from sparqlwatch.query.writer import write_pattern
from sparqlwatch.query.writer.patterns import SELECTS

__all__ = ["Choice", "Federated", "Probes", "select_sources"]


class Choice(Struct, frozen=True):
    """Where one triple pattern or path is sent, and why."""

    pattern: str
    endpoints: tuple[str, ...]
    reason: str


class Federated(Struct, frozen=True):
    """`query` has no FROM left: its graphs are named within the SERVICE clauses."""

    query: a.Query
    choices: tuple[Choice, ...]


class _Place(NamedTuple):
    endpoint: str
    graph: a.Slot | None


_Graphs: TypeAlias = tuple[a.Slot | None, ...]
"""The graphs whose merge is the active graph. None is an endpoint's default graph."""


def select_sources(query: a.Query, catalog: Catalog, ask: Ask) -> Federated:
    """SERVICE and WINDOW patterns stay as they are."""
    rewriter = _Rewriter(query, Locator(catalog, ask))
    graphs = (None,) if query.dataset == a.Dataset() else query.dataset.default
    pattern = rewriter.rewrite(rewriter.name_blanks(query.pattern), graphs, correlated=False)
    return Federated(replace(query, pattern=pattern, dataset=a.Dataset()), tuple(rewriter.choices))


def _leaves(pattern: a.Pattern) -> list[a.Pattern]:
    """Single triples, paths, and whatever else is joined."""
    if isinstance(pattern, a.Join):
        return [leaf for part in pattern.patterns for leaf in _leaves(part)]
    if isinstance(pattern, a.Bgp) and pattern.triples:
        return [a.Bgp((triple,)) for triple in pattern.triples]
    return [pattern]


def _conjunction(leaves: list[a.Pattern]) -> a.Pattern:
    triples = tuple(triple for leaf in leaves if isinstance(leaf, a.Bgp) for triple in leaf.triples)
    return join([a.Bgp(triples), *(leaf for leaf in leaves if not isinstance(leaf, a.Bgp))])


def _may_travel(operator: a.Pattern) -> bool:
    """Whether an operator may be sent along with its operands."""
    if isinstance(operator, a.Extend) and operator.inline:
        return False
    stays = isinstance(operator, (a.Service, a.Window, a.Graph, *SELECTS))
    return not stays and all(map(is_repeatable, expressions(operator)))


def _send(pattern: a.Pattern, places: list[_Place]) -> a.Pattern:
    """The pattern at each place. With several, its solutions must be a set, as those of a triple are."""
    services = tuple(a.Service(iri(url), a.Graph(graph, pattern) if graph else pattern) for url, graph in places)
    if len(services) < 2:
        return services[0] if services else a.Values(in_scope(pattern), ())
    return a.Distinct(a.Project(a.Union(services), in_scope(services[0])))


class _Rewriter:
    def __init__(self, query: a.Query, locator: Locator) -> None:
        self.choices: dict[Choice, None] = {}
        self._locator = locator
        self._chosen: dict[tuple[a.Pattern, _Graphs], list[_Place]] = {}
        self._named = None if query.dataset == a.Dataset() else query.dataset.named
        taken = mentioned(query.pattern).union(query.described, in_scope(a.Bgp(query.template)))
        self._names = (variable for number in count() if (variable := a.Variable(f"_{number}")) not in taken)
        self._made: set[a.Variable] = set()
        self._blanks: dict[a.Slot, a.Slot] = {}

    def _fresh(self) -> a.Variable:
        variable = next(self._names)
        self._made.add(variable)
        return variable

    def name_blanks(self, pattern: a.Pattern) -> a.Pattern:
        """A blank node may come to join two clauses, so it becomes a variable."""

        def named(slot: a.Slot) -> a.Slot:
            if isinstance(slot, a.Variable) and slot.hidden and slot not in self._blanks:
                self._blanks[slot] = self._fresh()
            return self._blanks.get(slot, slot)

        if isinstance(pattern, a.Bgp):
            return a.Bgp(tuple(replace(t, subject=named(t.subject), object=named(t.object)) for t in pattern.triples))
        if isinstance(pattern, a.Path):
            return replace(pattern, subject=named(pattern.subject), object=named(pattern.object))
        return pattern if isinstance(pattern, a.Service | a.Window) else map_children(pattern, self.name_blanks)

    def rewrite(self, pattern: a.Pattern, graphs: _Graphs, correlated: bool) -> a.Pattern:
        """Within EXISTS (`correlated`) an expression may read outer variables, so it is not sent away."""
        if not correlated and (place := self._only_place(pattern, graphs)):
            return _send(pattern, [place])
        if isinstance(pattern, a.Graph):
            return self._in_each(self._graph(pattern, correlated), graphs)
        if isinstance(pattern, a.Service | a.Window | a.Values) or pattern == a.Bgp():
            return self._in_each(pattern, graphs)
        if isinstance(pattern, a.Bgp | a.Path | a.Join):
            return self._join(_leaves(pattern), graphs, correlated)
        operands = {id(child) for child in children(pattern)}
        result = map_children(pattern, lambda part: self.rewrite(part, graphs, correlated or id(part) not in operands))
        if isinstance(result, a.Group) and any(g.distinct and g.argument is None for _, g in result.aggregates):
            own = (v for v in in_scope(result.pattern) if v not in self._made and (not v.hidden or v in result.keys))
            return replace(result, pattern=a.Project(result.pattern, tuple(own)))
        return result

    def _places(self, leaf: a.Bgp | a.Path, graphs: _Graphs) -> list[_Place]:
        if (leaf, graphs) not in self._chosen:
            self._chosen[leaf, graphs] = self._choose(leaf, graphs)
        return self._chosen[leaf, graphs]

    def _choose(self, leaf: a.Bgp | a.Path, graphs: _Graphs) -> list[_Place]:
        triples = list(leaf.triples if isinstance(leaf, a.Bgp) else path_sources.edges(leaf.path))
        reasons = {_Place(url, g): why for g in graphs for url, why in self._locator.locate(triples, g).items()}
        open_ended = isinstance(leaf, a.Path) and all(isinstance(e, a.Variable) for e in (leaf.subject, leaf.object))
        if isinstance(leaf, a.Path) and open_ended and path_sources.may_be_empty(leaf.path):
            everywhere = [_Place(url, graph) for graph in graphs for url in self._locator.endpoints]
            reasons = dict.fromkeys(everywhere, "a path of no steps matches every node") | reasons
        endpoints = tuple(dict.fromkeys(place.endpoint for place in reasons))
        reason = "; ".join(dict.fromkeys(reasons.values())) or "the dataset has no such graph"
        self.choices[Choice(write_pattern(leaf).removesuffix(" ."), endpoints, reason)] = None
        return list(reasons)

    def _only_place(self, pattern: a.Pattern, graphs: _Graphs) -> _Place | None:
        """Where to send the whole pattern, OPTIONAL and FILTER included, if all its triples are at one place."""
        if len(graphs) != 1 or isinstance(graphs[0], a.Variable) or isinstance(pattern, SELECTS):
            return None
        parts = list(walk(pattern))
        if not all(map(_may_travel, parts)):
            return None
        leaves: list[a.Bgp | a.Path] = [a.Bgp((t,)) for part in parts if isinstance(part, a.Bgp) for t in part.triples]
        leaves += [part for part in parts if isinstance(part, a.Path)]
        places = {place for leaf in leaves for place in self._places(leaf, graphs)}
        return places.pop() if len(places) == 1 else None

    def _join(self, leaves: list[a.Pattern], graphs: _Graphs, correlated: bool) -> a.Pattern:
        """Patterns that one place alone answers are sent together, if they share variables."""
        parts: list[a.Pattern] = []
        groups: list[tuple[_Place, set[a.Variable], list[int]]] = []
        for index, leaf in enumerate(leaves):
            parts.append(a.Bgp())
            if not isinstance(leaf, a.Bgp | a.Path) or leaf == a.Bgp():
                is_bound_anyway = isinstance(leaf, a.Values) and any(isinstance(x, a.Bgp | a.Path) for x in leaves)
                parts[index] = leaf if is_bound_anyway else self.rewrite(leaf, graphs, correlated)
            elif len(places := self._places(leaf, graphs)) != 1:
                parts[index] = _send(leaf, places) if isinstance(leaf, a.Bgp) else self._path(leaf, places, graphs)
            else:
                variables, members = set(in_scope(leaf)), [index]
                for group in [group for group in groups if group[0] == places[0] and group[1] & variables]:
                    groups.remove(group)
                    variables |= group[1]
                    members += group[2]
                groups.append((places[0], variables, sorted(members)))
        for place, _, members in groups:
            parts[members[0]] = _send(_conjunction([leaves[index] for index in members]), [place])
        return join(parts)

    def _path(self, path: a.Path, places: list[_Place], graphs: _Graphs) -> a.Pattern:
        """A path that no one place can answer."""
        if (unfolded := path_sources.unfold(path, self._fresh)) is not None:
            return self.rewrite(unfolded, graphs, correlated=False)
        holders = {(url, g) for g in graphs for url in self._locator.locate(path_sources.edges(path.path), g)}
        if len(holders) <= 1 or path_sources.at_most_one_edge(path.path):
            return _send(path, places)
        if isinstance(graphs[0], a.Variable):
            raise QueryError(
                f"within GRAPH ?{graphs[0].name}, the path {write_pattern(path).removesuffix(' .')} repeats over edges "
                "that several endpoints may hold: name the graph, or put the path in a SERVICE clause"
            )
        repeated = path_sources.repeated(path, self._fresh, lambda step: self.rewrite(step, graphs, correlated=False))
        if path_sources.may_be_empty(path.path):
            # Each place finds some of the path's matches by itself, and among them are its nodes' empty paths.
            repeated = a.Union((repeated, _send(path, places)))
        return a.Distinct(a.Project(repeated, in_scope(path)))

    def _in_each(self, pattern: a.Pattern, graphs: _Graphs) -> a.Pattern:
        """Under GRAPH ?g, a pattern that does not read the graph matches once for each graph."""
        if graphs and isinstance(graphs[0], a.Variable):
            return join([_send(a.Bgp(), [_Place(url, graphs[0]) for url in self._locator.endpoints]), pattern])
        return pattern

    def _graph(self, pattern: a.Graph, correlated: bool) -> a.Pattern:
        """GRAPH moves down to the triples, since one named graph may be spread over several endpoints."""
        name, child = pattern.name, pattern.pattern
        if isinstance(name, str):
            if self._named is not None and name not in self._named:
                return a.Values(visible(child), ())
            return self.rewrite(child, (name,), correlated)
        parts = list(walk(child))
        plain = all(isinstance(part, a.Bgp | a.Path | a.Join | a.Union) for part in parts)
        if plain or not (name in mentioned(child) or any(isinstance(part, (a.Minus, *SELECTS)) for part in parts)):
            result = self.rewrite(child, (name,), correlated)
        elif len(self._locator.endpoints) == 1:
            result = _send(child, [_Place(self._locator.endpoints[0], name)])
        else:
            raise QueryError(
                f"sources cannot be chosen for GRAPH ?{name.name}, which holds MINUS or a subquery, or uses "
                f"?{name.name} beside OPTIONAL, FILTER or BIND: put it in a SERVICE clause"
            )
        return result if self._named is None else join([result, a.Values((name,), tuple((g,) for g in self._named))])
