"""The RDF dataset that a query's files form, and the matches of a pattern in it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import Term, iri
from sparqlwatch.query.algebra import Dataset

_Edges: TypeAlias = dict[Term, dict[tuple[Term, Term], None]]
"""The subject and object of each triple of a graph, by predicate."""


class File:
    """A parsed file. `name` and `time` are those of its provenance, and `address` is its own IRI."""

    def __init__(
        self,
        name: str,
        time: int,
        quads: Iterable[tuple[Term, Term, Term, Term | None]],
        graph: str | None = None,
        address: str | None = None,
    ) -> None:
        self.name, self.time, self.address = name, time, address and iri(address)
        own = iri(graph) if graph else None
        self.graphs: defaultdict[Term | None, _Edges] = defaultdict(lambda: defaultdict(dict))
        self.graphs[own] = defaultdict(dict)
        for subject, predicate, object_, name_in_file in quads:
            self.graphs[name_in_file or own][predicate][subject, object_] = None


Origin: TypeAlias = tuple[File, Term | None]
"""One graph of one file."""


class Files:
    """With no FROM, the default graph is the merge of the files' own, and their named graphs keep their names."""

    def __init__(self, files: Sequence[File], dataset: Dataset) -> None:
        named: dict[Term, list[Origin]] = {}
        for file in files:
            for name in filter(None, file.graphs):
                named.setdefault(name, []).append((file, name))
        self.default: list[Origin] = [(file, None) for file in files if None in file.graphs]
        self.named = named
        self.missing: list[Term] = []
        """The graphs of FROM and FROM NAMED that no file has."""
        if dataset.default or dataset.named:
            found = {
                name: named.get(name) or [origin for origin in self.default if origin[0].address == name]
                for name in (*dataset.default, *dataset.named)
            }
            self.missing = [name for name, origins in found.items() if not origins]
            self.default = [origin for name in dict.fromkeys(dataset.default) for origin in found[name]]
            self.named = {name: found[name] for name in dataset.named}
        self._matches: dict[Pattern, dict[Row, list[Origin]]] = {}

    def match(self, pattern: Pattern) -> dict[Row, list[Origin]]:
        """The distinct matches, each with the graphs that have its triple."""
        if pattern not in self._matches:
            matches = self._matches[pattern] = {}
            graphs: Iterable[tuple[Term | None, list[Origin]]] = [(None, self.default)]
            if isinstance(pattern.graph, int):
                graphs = self.named.items()
            elif pattern.graph is not None:
                graphs = [(pattern.graph, self.named.get(pattern.graph, []))]
            for name, origins in graphs:
                for origin in origins:
                    for row in _rows(pattern, origin[0].graphs[origin[1]], name):
                        matches.setdefault(row, []).append(origin)
        return self._matches[pattern]


def _rows(pattern: Pattern, edges: _Edges, graph: Term | None) -> Iterator[Row]:
    slots = (pattern.subject, pattern.predicate, pattern.object, pattern.graph)
    columns = [place for place, slot in enumerate(slots) if isinstance(slot, int) and slots.index(slot) == place]
    repeats = [(place, slots.index(slot)) for place, slot in enumerate(slots) if isinstance(slot, int)]
    repeats = [(place, first) for place, first in repeats if place != first]
    for predicate in [pattern.predicate] if isinstance(pattern.predicate, str) else edges:
        pairs: Iterable[tuple[Term, Term]] = edges.get(predicate, ())
        if isinstance(pattern.subject, str):
            pairs = [pair for pair in pairs if pair[0] == pattern.subject]
        if isinstance(pattern.object, str):
            pairs = [pair for pair in pairs if pair[1] == pattern.object]
        for subject, object_ in pairs:
            quad = (subject, predicate, object_, graph)
            if not repeats or all(quad[place] == quad[first] for place, first in repeats):
                yield tuple([quad[place] for place in columns])
