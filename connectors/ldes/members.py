"""What a stream says of itself, and the quads of a member, by TREE's member extraction algorithm.

A member has the triples about it, those about the blank nodes that they lead to, and the graph with its name. The
stream's shape adds the nodes that it links to, and has a node fetched if a property that it must have is missing.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from sparqlwatch.connectors.ldes.pages import Graph, Page, Path, is_true, ldes, sh, tree
from sparqlwatch.connectors.rdf.marks import Times
from sparqlwatch.model.changes import Quad
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.terms import RDF_TYPE, Term, iri, is_blank, is_iri, is_literal, split_literal

_VERSION_OF = "<http://purl.org/dc/terms/isVersionOf>"
_MOST_FETCHES = 100
"""For one member."""


class Member(NamedTuple):
    """It is a version of the `entity`, if it has one. Its blank nodes are its own."""

    name: Term
    quads: list[Quad]
    time: int | None
    entity: Term | None
    version_time: int | None
    deletes: bool


class _Shape(NamedTuple):
    """Its paths, each with the shape of the nodes that it leads to, and lists of shapes of which one must fit."""

    is_closed: bool
    paths: list[tuple[Path, Term | None]]
    required: list[Path]
    choices: list[list[Term]]


class Description:
    """`about` holds what the stream's first pages say. `fetch` gives a document, or None if there is none."""

    def __init__(self, about: Graph, name: Term | None, stream: Stream, fetch: Callable[[str], Page | None]) -> None:
        self._about, self._name, self._fetch = about, name, fetch
        self._times = Times(stream.time_unit, file=False)
        given = stream.time_predicate and iri(stream.time_predicate.strip("<>"))
        self.time_path: Path = given or self._path("timestampPath") or iri(GENERATED_AT)
        self._version_time_path = self._path("versionTimestampPath") or self.time_path
        self._version_path = self._path("versionOfPath") or _VERSION_OF
        self._deletion = self._path("versionDeletePath") or RDF_TYPE, about.object(name, ldes("versionDeleteObject"))
        self._root = about.object(name, tree("shape"))
        if self._root and is_iri(self._root) and self._root not in about.by_subject:
            page = fetch(self._root[1:-1].partition("#")[0])
            about.add(quad for quads in (page.by_graph.values() if page else ()) for quad in quads)
        self._shapes: dict[Term, _Shape] = {}

    def member(self, page: Page, name: Term) -> Member:
        graph = Graph(self._extract(page, name))
        [entity, *_] = [*filter(is_iri, graph.follow([name], self._version_path, [])), None]
        path, mark = self._deletion
        deletes = mark is not None and mark in graph.follow([name], path, [])
        times = [self.time(graph.follow([name], path, [])) for path in (self.time_path, self._version_time_path)]
        labels: dict[Term, Term] = {}
        stem = fingerprint(name, page.url if is_blank(name) else "")[:16]

        def own(term: Term) -> Term:
            return labels.setdefault(term, f"_:m{stem}n{len(labels)}") if is_blank(term) else term

        quads = [(own(s), p, own(o), g and own(g)) for some in graph.by_graph.values() for s, p, o, g in some]
        return Member(own(name), quads, times[0], entity, times[1], deletes)

    def time(self, values: list[Term]) -> int | None:
        """The latest that can be read."""
        times = []
        for value in values:
            with suppress(ValueError):
                times.append(self._times.read(value))
        return max(times, default=None)

    def _path(self, name: str) -> Path | None:
        return self._about.path(node) if (node := self._about.object(self._name, ldes(name))) else None

    def _extract(self, page: Page, name: Term) -> list[Quad]:
        found: list[Quad] = []
        waiting, visited, fetches = [(page, name, self._root)], set(), 0
        while waiting:
            graph, node, shape_name = entry = waiting.pop()
            if (graph.url, *entry[1:]) in visited or is_literal(node):
                continue
            visited.add((graph.url, node, shape_name))
            shape = self._fitting(graph, node, shape_name)
            is_missing = node == name and node not in graph.by_subject and node not in graph.by_graph
            is_wanting = is_missing or not all(graph.follow([node], path, []) for path in shape.required)
            url = node[1:-1].partition("#")[0]
            if is_wanting and url.startswith(("http://", "https://")) and url != graph.url and fetches < _MOST_FETCHES:
                fetches += 1
                if (own := self._fetch(url)) is not None:
                    waiting.append((own, node, shape_name))
            quads = [*graph.by_graph.get(node, ()), *(() if shape.is_closed else graph.by_subject.get(node, ()))]
            quads = [quad for quad in quads if quad[3] == name or quad[3] not in page.members]
            waiting += [(graph, quad[2], None) for quad in reversed(quads) if is_blank(quad[2])]
            for path, link in shape.paths:
                passed: list[Quad] = []
                ends = graph.follow([node], path, passed)
                waiting += [(graph, end, link) for end in ends if link or is_blank(end)]
                quads += [quad for quad in passed if quad[3] == name or quad[3] not in page.members]
            found += quads if graph is page else [_apart(quad, graph.url) for quad in quads]
        return list(dict.fromkeys(found))

    def _fitting(self, graph: Graph, node: Term, name: Term | None) -> _Shape:
        """The shape with the paths of all its choices. If none of a list fits, it requires what the first does."""
        shape = self._shape(name)
        for choices in shape.choices:
            options = list(map(self._shape, choices))
            fits = any(all(graph.follow([node], path, []) for path in each.required) for each in options)
            paths = shape.paths + [path for each in options for path in each.paths]
            shape = shape._replace(paths=paths, required=shape.required + ([] if fits else options[0].required))
        return shape

    def _shape(self, name: Term | None) -> _Shape:
        about = self._about
        if name is None or name in self._shapes:
            return self._shapes[name] if name else _Shape(False, [], [], [])
        shape = self._shapes[name] = _Shape(is_true(about.objects(name, sh("closed"))), [], [], [])
        parts = [name]
        for part in parts:
            if is_true(about.objects(part, sh("deactivated"))):
                continue
            if node := about.object(part, sh("path")):
                shape.paths.append((path := about.path(node), about.object(part, sh("node"))))
                least = about.object(part, sh("minCount"))
                shape.required.extend([path] if least and is_literal(least) and split_literal(least)[0] != "0" else [])
                continue
            joined = [each for head in about.objects(part, sh("and")) for each in about.members_of(head)]
            inner = (*about.objects(part, sh("property")), *about.objects(part, sh("node")), *joined)
            parts += [each for each in inner if each not in parts]
            heads = (*about.objects(part, sh("or")), *about.objects(part, sh("xone")))
            shape.choices.extend(filter(None, map(about.members_of, heads)))
        return shape


def _apart(quad: Quad, url: str) -> Quad:
    """With blank nodes that no other document has."""
    s, p, o, g = (term and (f"{term} {url}" if is_blank(term) else term) for term in quad)
    assert s and p and o
    return s, p, o, g
