"""Canonical labels for the blank nodes of an answer.

Law: answers that differ only in labels and row order get the same rows. A label depends on nothing but the
scope and the node's component (the rows that shared blank nodes connect), so a change leaves other components
alone, and nodes of different scopes never meet.

Nodes are told apart by colour refinement. Those with a colour of their own are fixed, which splits the rest
into smaller components; where there is none, each candidate is tried. The effort is bounded by a multiple of the
component's size. Past that, ties fall to the endpoint's own labels: the rows are still right, but relabelling
such a component can then look like a change.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

import mmh3
import msgspec

from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import Term, atoms, is_triple, join_atoms

_DEEPEST = 40
_encode = msgspec.msgpack.Encoder().encode


def canonical_rows(rows: list[Row], scope: str) -> list[Row]:
    starts = _starts(rows)
    if "<<" in starts:
        # The nodes within a triple term count as if they were columns of its row.
        return list(map(_with_triples, _relabelled(list(map(_without_triples, rows)), scope)))
    return _relabelled(rows, scope) if "_:" in starts else rows


def may_have_blank_nodes(rows: list[Row]) -> bool:
    return not _starts(rows).isdisjoint(("_:", "<<"))


def _starts(rows: list[Row]) -> set[str]:
    return {term[:2] for term in filter(None, chain.from_iterable(rows))}


def _without_triples(row: Row) -> Row:
    return tuple(chain.from_iterable(atoms(term) if term and is_triple(term) else [term] for term in row))


def _with_triples(row: Row) -> Row:
    parts: Iterator[Any] = iter(row)
    return tuple(first and join_atoms(parts, first) for first in parts)


def _relabelled(rows: list[Row], scope: str) -> list[Row]:
    labels: dict[Term | None, Term] = {}
    copies: Counter[bytes] = Counter()
    for component in _components(rows):
        order = _Search(len(component)).order(component, 0)
        shape = _shape(component, order)
        copies[shape] += 1
        stem = mmh3.hash_bytes(_encode((scope, shape, copies[shape])))[:12].hex()
        labels.update((node, f"_:b{stem}n{place}") for place, node in enumerate(order))
    return _rename(rows, labels)


class _Search:
    def __init__(self, size: int) -> None:
        self._effort = 20 * size + 300 * min(size, 300)
        """In visits to a row."""

    def order(self, rows: list[Row], depth: int) -> list[Term]:
        """The nodes of one component, in an order that does not depend on their labels."""
        nodes = list(dict.fromkeys(chain.from_iterable(map(_nodes, rows))))
        if len(nodes) == 1 or len(rows) == 1:
            return nodes
        classes = self._refine(rows, nodes)
        if len(classes) == len(nodes) or self._effort <= 0 or depth == _DEEPEST:
            return [node for members in classes for node in sorted(members)]
        if fixed := [members[0] for members in classes if len(members) == 1]:
            return self._complete(rows, fixed, depth)
        orders: list[list[Term]] = []
        smallest = min(classes, key=len)
        for candidate in sorted(smallest):
            if not orders or self._effort > 0:
                orders.append(self._complete(rows, [candidate], depth))
        return min(orders, key=lambda order: _shape(rows, order))

    def _complete(self, rows: list[Row], fixed: list[Term], depth: int) -> list[Term]:
        self._effort -= len(rows)
        rest = _components(_rename(rows, {node: f"#{depth}.{place}" for place, node in enumerate(fixed)}))
        ordered = [(part, self.order(part, depth + 1)) for part in rest]
        ordered.sort(key=lambda pair: _shape(*pair))
        return fixed + [node for _, order in ordered for node in order]

    def _refine(self, rows: list[Row], nodes: list[Term]) -> list[list[Term]]:
        """The classes of nodes that their surroundings do not tell apart, in canonical order."""
        classes = [nodes]
        while True:
            self._effort -= len(rows)
            colours: dict[Term | None, int] = {node: at for at, members in enumerate(classes) for node in members}
            seen = dict.fromkeys(colours, 0)
            for row in rows:
                coloured = _encode([colours.get(term, term) for term in row])
                for column, term in enumerate(row):
                    if term in seen:
                        seen[term] += mmh3.hash128(coloured, column + 16)
            finer: defaultdict[tuple[int, int], list[Term]] = defaultdict(list)
            for node in nodes:
                finer[colours[node], seen[node]].append(node)
            stable = len(finer) in (len(classes), len(nodes))
            classes = [finer[colour] for colour in sorted(finer)]
            if stable or self._effort <= 0:
                return classes


def _nodes(row: Row) -> list[Term]:
    return [term for term in row if term and term[0] == "_"]


def _rename(rows: list[Row], names: dict[Term | None, Term]) -> list[Row]:
    return [tuple(map(names.get, row, row)) for row in rows]


def _shape(rows: list[Row], order: list[Term]) -> bytes:
    places: dict[Term | None, int] = {node: place for place, node in enumerate(order)}
    return mmh3.hash_bytes(b"".join(sorted(_encode([places.get(term, term) for term in row]) for row in rows)))


def _components(rows: list[Row]) -> list[list[Row]]:
    """The rows that have blank nodes, grouped so that no two groups share one."""
    parents: dict[Term, Term] = {}

    def root(node: Term) -> Term:
        while (parent := parents.setdefault(node, node)) != node:
            parents[node] = parents[parent]
            node = parents[node]
        return node

    with_nodes = [(row, nodes) for row in rows if (nodes := _nodes(row))]
    for _, nodes in with_nodes:
        for node in nodes[1:]:
            parents[root(node)] = root(nodes[0])
    groups: defaultdict[Term, list[Row]] = defaultdict(list)
    for row, nodes in with_nodes:
        groups[root(nodes[0])].append(row)
    return list(groups.values())
