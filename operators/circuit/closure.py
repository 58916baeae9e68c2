"""Closure(E) = Distinct(E + Closure(E) ⋈ E), the least such relation.

What a source reaches can change only if it reaches the tail of a changed edge, so only those sources are
searched again. Where edges were only added, their searches go on from the new edges.
"""

from collections.abc import Iterable
from typing import TypeAlias

from sparqlwatch.model import nodes
from sparqlwatch.model.provenance import product
from sparqlwatch.model.rows import Row, ZSet, merge
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.circuit.columns import picker
from sparqlwatch.operators.circuit.operator import CircuitError, Operator, Unary
from sparqlwatch.operators.circuit.work import Work

_Vertex: TypeAlias = Term | None
_Reached: TypeAlias = dict[_Vertex, Row]
"""Each vertex with the end of its row: the path's polynomial, or nothing without provenance."""


class _Graph:
    """The edges of one scope, each with the weights of its provenance columns."""

    __slots__ = ("backward", "forward", "reached", "sizes")

    def __init__(self) -> None:
        self.forward: dict[_Vertex, dict[_Vertex, ZSet]] = {}
        self.backward: dict[_Vertex, set[_Vertex]] = {}
        self.reached: dict[_Vertex, _Reached] = {}
        self.sizes: dict[_Vertex, int] = {}

    def update(self, tail: _Vertex, head: _Vertex, change: ZSet) -> int:
        """Gives 1 if the edge appeared, -1 if it vanished, and else 0."""
        heads = self.forward.setdefault(tail, {})
        if head not in heads:
            heads[head] = change
            self.backward.setdefault(head, set()).add(tail)
            return 1
        if merge(heads[head], change.items()):
            return 0
        del heads[head]
        if not heads:
            del self.forward[tail]
        self.backward[head].remove(tail)
        if not self.backward[head]:
            del self.backward[head]
        return -1

    def ancestors(self, vertices: Iterable[_Vertex]) -> list[_Vertex]:
        """These distinct vertices, and all that reach one of them."""
        found = list(vertices)
        seen = set(found)
        for vertex in found:
            fresh = self.backward.get(vertex, set()) - seen
            seen |= fresh
            found += fresh
        return found


class Closure(Unary):
    """Its size is the number of rows. With provenance a row counts once for each edge of its path."""

    __slots__ = ("_factors", "_followed", "_graphs", "_size", "_work")
    node: nodes.Closure

    def __init__(self, node: nodes.Closure, child: Operator, work: Work) -> None:
        super().__init__(node, child)
        self._factors = picker(node.provenance)
        self._work = work
        self._graphs: dict[Row, _Graph] = {}
        self._size = self._followed = 0

    @property
    def size(self) -> int:
        return self._size

    def contents(self) -> ZSet:
        return {
            (source, target, *scope, *path): 1
            for scope, graph in self._graphs.items()
            for source, reached in graph.reached.items()
            for target, path in reached.items()
        }

    def apply(self, change: ZSet) -> ZSet:
        scopes: dict[Row, dict[Row, ZSet]] = {}
        for row, weight in change.items():
            edges = scopes.setdefault(row[2 : 2 + self.node.scope], {})
            merge(edges.setdefault(row[:2], {}), [(self._factors(row), weight)])
        self._followed = 0
        searches = [search for scope, edges in scopes.items() for search in self._update(scope, edges)]
        found = [(scope, source, *self._search(scope, source, heads)) for scope, source, heads in searches]

        result: ZSet = {}
        for scope, source, lost, gained in found:
            for sign, reached in ((-1, lost), (1, gained)):
                for target, path in reached.items():
                    result[(source, target, *scope, *path)] = sign
        for scope in scopes:
            if not self._graphs[scope].forward:
                del self._graphs[scope]
        return result

    def _update(self, scope: Row, edges: dict[Row, ZSet]) -> list[tuple[Row, _Vertex, list[_Vertex] | None]]:
        """Change the edges. Gives the sources to search, each with the vertices to go on from, or None to restart."""
        graph = self._graphs.get(scope) or self._graphs.setdefault(scope, _Graph())
        traced = bool(self.node.provenance)
        effects = {edge: graph.update(edge[0], edge[1], change) for edge, change in edges.items() if change}
        changed = [edge for edge, effect in effects.items() if effect or traced]
        tails = {edge[0] for edge in changed}
        if (start := self.node.start) is None:
            sources = graph.ancestors(tails)
        else:
            reached = graph.reached.get(start, {})
            sources = [start] if any(tail == start or tail in reached for tail in tails) else []

        only_added = not traced and -1 not in effects.values()
        searches: list[tuple[Row, _Vertex, list[_Vertex] | None]] = []
        for source in sources:
            reached = graph.reached.get(source, {})
            if only_added and len(changed) <= len(reached):
                searches.append((scope, source, [head for tail, head in changed if tail == source or tail in reached]))
            else:
                self._size -= graph.sizes.pop(source, 0)
                searches.append((scope, source, None))
        return searches

    def _search(self, scope: Row, source: _Vertex, heads: list[_Vertex] | None) -> tuple[_Reached, _Reached]:
        """What the source no longer reaches, and what it newly reaches."""
        graph = self._graphs[scope]
        old = graph.reached.pop(source, {})
        if heads is not None:
            gained = self._spread(graph, source, heads, old)
            old.update(gained)
            graph.reached[source] = old
            return {}, gained
        if self.node.provenance:
            new = self._trace(graph, source)
        else:
            new = self._spread(graph, source, graph.forward.get(source, ()), {})
        if new:
            graph.reached[source] = new
        return (
            {target: path for target, path in old.items() if new.get(target) != path},
            {target: path for target, path in new.items() if old.get(target) != path} if old else dict(new),
        )

    def _spread(self, graph: _Graph, source: _Vertex, heads: Iterable[_Vertex], known: _Reached) -> _Reached:
        found: _Reached = {head: () for head in heads if head not in known}
        queue = list(found)
        for vertex in queue:
            if onward := graph.forward.get(vertex):
                self._followed += len(onward)
                for head in onward:
                    if head not in found and head not in known:
                        found[head] = ()
                        queue.append(head)
        self._grow(graph, source, len(found))
        return found

    def _trace(self, graph: _Graph, source: _Vertex) -> _Reached:
        """Breadth first and in the order of terms, so that the chosen path depends only on the edges."""
        found: _Reached = {}
        queue: list[tuple[_Vertex, Row, int]] = [(source, (), 0)]
        for vertex, path, length in queue:
            onward = graph.forward.get(vertex, {})
            self._followed += len(onward)
            for head in sorted([head for head in onward if head not in found], key=str):
                self._grow(graph, source, length + 1)
                found[head] = (product(path + min(onward[head], key=str), self._work.limits.monomials),)
                queue.append((head, found[head], length + 1))
        return found

    def _grow(self, graph: _Graph, source: _Vertex, size: int) -> None:
        if size:
            graph.sizes[source] = graph.sizes.get(source, 0) + size
            self._size += size
        limit = self._work.limits.join_rows
        if self._size > limit or self._followed > self._work.edges:
            raise CircuitError(
                f"a property path is too large for the limit of {limit:,} rows (limits.join_rows): "
                "fix one of its ends, or raise the limit"
            )
