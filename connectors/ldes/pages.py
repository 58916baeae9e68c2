"""A fetched document as an indexed graph, and SHACL's property paths in it."""

import io
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

from sparqlwatch.connectors.http import Response
from sparqlwatch.connectors.http.headers import validators
from sparqlwatch.connectors.rdf import formats
from sparqlwatch.connectors.rdf.pieces import MAX_DEPTH, TOO_DEEP, Origin
from sparqlwatch.connectors.rdf.reader import flawless, read_items
from sparqlwatch.model.changes import Quad
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.plain_quads import term_triples
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.terms import RDF, Term, iri, is_literal, split_literal


def tree(name: str) -> Term:
    return f"<https://w3id.org/tree#{name}>"


def ldes(name: str) -> Term:
    return f"<https://w3id.org/ldes#{name}>"


def sh(name: str) -> Term:
    return f"<http://www.w3.org/ns/shacl#{name}>"


def is_true(terms: Iterable[Term]) -> bool:
    return any(is_literal(term) and split_literal(term)[0] in ("true", "1") for term in terms)


class Compound(NamedTuple):
    """`kind` is `sequence`, or the name of SHACL's property, such as `inversePath`."""

    kind: str
    parts: tuple["Path", ...]


Path: TypeAlias = Term | Compound
_REPEATS = {"zeroOrOnePath": (True, False), "zeroOrMorePath": (True, True), "oneOrMorePath": (False, True)}
"""Whether each may be empty, and whether it may have many steps."""


class Graph:
    """Look-ups by subject and object go through all its graphs."""

    def __init__(self, quads: Iterable[Quad] = ()) -> None:
        self.by_subject: defaultdict[Term, list[Quad]] = defaultdict(list)
        self.by_object: defaultdict[Term, list[Quad]] = defaultdict(list)
        self.by_predicate: defaultdict[Term, list[Quad]] = defaultdict(list)
        self.by_graph: defaultdict[Term | None, list[Quad]] = defaultdict(list)
        self.add(quads)

    def add(self, quads: Iterable[Quad]) -> None:
        for quad in quads:
            self.by_subject[quad[0]].append(quad)
            self.by_predicate[quad[1]].append(quad)
            self.by_object[quad[2]].append(quad)
            self.by_graph[quad[3]].append(quad)

    def objects(self, subject: Term | None, predicate: Term) -> list[Term]:
        quads = self.by_subject.get(subject or "", ())
        return list(dict.fromkeys(quad[2] for quad in quads if quad[1] == predicate))

    def object(self, subject: Term | None, predicate: Term) -> Term | None:
        return next(iter(self.objects(subject, predicate)), None)

    def members_of(self, head: Term | None) -> list[Term]:
        """Of an RDF list."""
        cells: dict[Term, Term] = {}
        while head and head not in cells and (first := self.object(head, f"<{RDF}first>")):
            cells[head], head = first, self.object(head, f"<{RDF}rest>")
        return list(cells.values())

    def path(self, node: Term, above: tuple[Term, ...] = ()) -> Path:
        if len(above) > MAX_DEPTH or node in above:
            raise UserError(f"a property path is {TOO_DEEP}")
        kind, parts = "sequence", self.members_of(node)
        for name in ("inversePath", "alternativePath", *_REPEATS):
            if inner := self.object(node, sh(name)):
                kind, parts = name, self.members_of(inner) if name == "alternativePath" else [inner]
        return Compound(kind, tuple(self.path(part, (*above, node)) for part in parts)) if parts else node

    def follow(self, nodes: Iterable[Term], path: Path, passed: list[Quad], backward: bool = False) -> list[Term]:
        """The ends of the path. The quads on the way are added to `passed`."""
        if isinstance(path, str):
            index = self.by_object if backward else self.by_subject
            quads = [quad for node in nodes for quad in index.get(node, ()) if quad[1] == path]
            passed += quads
            return list(dict.fromkeys(quad[0] if backward else quad[2] for quad in quads))
        nodes = list(nodes)
        if path.kind == "inversePath":
            return self.follow(nodes, path.parts[0], passed, not backward)
        if path.kind == "alternativePath":
            return list(dict.fromkeys(end for part in path.parts for end in self.follow(nodes, part, passed, backward)))
        if path.kind == "sequence":
            for part in reversed(path.parts) if backward else path.parts:
                nodes = self.follow(nodes, part, passed, backward)
            return nodes
        may_be_empty, repeats = _REPEATS[path.kind]
        ends = dict.fromkeys(nodes if may_be_empty else ())
        while nodes := [end for end in self.follow(nodes, path.parts[0], passed, backward) if end not in ends]:
            ends.update(dict.fromkeys(nodes))
            if not repeats:
                break
        return list(ends)


class Page(Graph):
    """The labels of its blank nodes hold only within it."""

    def __init__(self, url: str, quads: Iterable[Quad], etag: str | None, is_immutable: bool) -> None:
        super().__init__(quads)
        self.url, self.etag = url, etag
        self.is_immutable = is_immutable or is_true(self.objects(iri(url), ldes("immutable")))

    @cached_property
    def members(self) -> dict[Term, None]:
        """In the order of the page."""
        return {quad[2]: None for quad in self.by_predicate.get(tree("member"), ()) if not is_literal(quad[2])}

    @property
    def is_of_a_tree(self) -> bool:
        return any(tree(name) in self.by_predicate for name in ("view", "member", "relation"))


def read_page(url: str, response: Response, body: bytes, contexts: tuple[str, ...]) -> Page:
    """Its first flaw is a `UserError`."""
    origin = Origin(mask(url), url, contexts)
    syntax = formats.of_media_type(response.content_type()[0]) or formats.of_file_name(url.partition("?")[0])

    def quads() -> Iterator[Quad]:
        for run in flawless(read_items(io.BytesIO(body), syntax, origin), origin):
            yield from ((s, p, o, run.graph) for s, p, o in term_triples(run.quads))

    is_immutable = "immutable" in response.headers.get("Cache-Control", "").lower()
    return Page(url, quads(), validators(response.headers)[0], is_immutable)
