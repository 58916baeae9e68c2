"""The W3C query and federation suites: their cases, and whether a query's events give a case's expected result."""

import re
from collections import Counter
from decimal import Decimal, InvalidOperation
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pyoxigraph as ox

from sparqlwatch.connectors.rdf import load_document
from sparqlwatch.model import terms
from sparqlwatch.model.options import Document, Options
from tests.support.data import DATA
from tests.support.pipeline import fold

_MF = "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#"
_QT = "http://www.w3.org/2001/sw/DataAccess/tests/test-query#"
_RS = "http://www.w3.org/2001/sw/DataAccess/tests/result-set#"
_SUITES = (
    "sparql10/manifest-evaluation.ttl",
    "sparql10/manifest-syntax.ttl",
    "sparql11/manifest-sparql11-query.ttl",
    "sparql11/manifest-sparql11-fed.ttl",
)
_NUMBERS = {terms.XSD + name for name in ("integer", "decimal", "float", "double")}


class Case(NamedTuple):
    """`kind` is `evaluation`, `positive` or `negative`. `services` gives the data files of each endpoint."""

    name: str
    kind: str
    query: Path
    data: tuple[Path, ...] = ()
    graphs: tuple[Path, ...] = ()
    services: tuple[tuple[str, Path], ...] = ()
    result: Path | None = None
    lax: bool = False

    @property
    def text(self):
        return self.query.read_text(encoding="utf-8")

    def options(self, **more):
        """A graph that only FROM names is the file of that name beside the query."""
        named = [self.query.parent / name for name in re.findall(r"FROM\s+(?:NAMED\s+)?<([^>:]+)>", self.text, re.I)]
        documents = [load_document(path) for path in self.data]
        documents += [load_document(path, path.as_uri()) for path in dict.fromkeys([*self.graphs, *named])]
        return Options(data=tuple(documents) or (Document("empty.ttl", ""),), base=self.query.as_uri(), **more)

    def endpoints(self):
        stores = {url: ox.Store() for url, _ in self.services}
        for url, path in self.services:
            stores[url].load(path=path, base_iri=path.as_uri())
        return stores


class _Graph:
    """A file's triples with their terms as written, which a store would not keep."""

    def __init__(self, path):
        self.triples = [(q.subject, q.predicate, q.object) for q in ox.parse(path=path, base_iri=path.as_uri())]
        self._objects = {}
        for subject, predicate, object_ in self.triples:
            self._objects.setdefault((subject, predicate.value), []).append(object_)

    def all(self, subject, predicate):
        return self._objects.get((subject, predicate), [])

    def one(self, subject, predicate):
        return next(iter(self.all(subject, predicate)), None)

    def having(self, predicate):
        return [object_ for _, own, object_ in self.triples if own.value == predicate]

    def members(self, predicate):
        for node in self.having(predicate):
            while (first := self.one(node, terms.RDF + "first")) is not None:
                yield first
                node = self.one(node, terms.RDF + "rest")


def _path(node):
    return Path(unquote(urlsplit(node.value).path))


@cache
def cases():
    if not (DATA / "w3c").is_dir():
        return []
    includes = [node for suite in _SUITES for node in _Graph(DATA / "w3c" / suite).members(_MF + "include")]
    return [case for manifest in dict.fromkeys(map(_path, includes)) for case in _read_manifest(manifest)]


def _read_manifest(path):
    graph = _Graph(path)
    for test in graph.members(_MF + "entries"):
        name = f"{path.parent.parent.name}/{path.parent.name}/{test.value.rpartition('#')[2]}"
        kind, action = graph.one(test, terms.RDF + "type").value, graph.one(test, _MF + "action")
        if "Syntax" in kind:
            yield Case(name, "positive" if "Positive" in kind else "negative", _path(action))
            continue
        yield Case(
            name,
            "evaluation",
            _path(graph.one(action, _QT + "query")),
            tuple(map(_path, graph.all(action, _QT + "data"))),
            tuple(map(_path, graph.all(action, _QT + "graphData"))),
            tuple(
                (graph.one(service, _QT + "endpoint").value, _path(graph.one(service, _QT + "data")))
                for service in graph.all(action, _QT + "serviceData")
            ),
            _path(graph.one(test, _MF + "result")),
            lax=graph.one(test, _MF + "resultCardinality") is not None,
        )


def expected_rows(path):
    """The solutions in their order, each as a frozenset of (variable, term)."""
    if path.suffix in (".srx", ".srj"):
        answer = ox.parse_query_results(path=path)
        if isinstance(answer, ox.QueryBoolean):
            return [frozenset()] * bool(answer)
        variables = answer.variables
        return [frozenset((v.value, str(row[v])) for v in variables if row[v] is not None) for row in answer]
    graph = _Graph(path)
    if ox.NamedNode(_RS + "ResultSet") not in graph.having(terms.RDF + "type"):
        names = ("subject", "predicate", "object")
        return list({frozenset(zip(names, map(str, triple), strict=True)) for triple in graph.triples})
    for boolean in graph.having(_RS + "boolean"):
        return [frozenset()] * (boolean.value == "true")
    solutions = graph.having(_RS + "solution")
    solutions.sort(key=lambda node: int(index.value) if (index := graph.one(node, _RS + "index")) else 0)
    return [
        frozenset(
            (graph.one(binding, _RS + "variable").value, str(graph.one(binding, _RS + "value")))
            for binding in graph.all(solution, _RS + "binding")
        )
        for solution in solutions
    ]


def ordered_rows(events):
    """The result as a list, by the positions in its events. None if they have none."""
    rows = []
    for event in events:
        entries = event.removed + event.added
        if any(entry.positions is None for entry in entries):
            return None
        if event.kind == "snapshot":
            rows.clear()
        for position in sorted((p for entry in event.removed for p in entry.positions), reverse=True):
            del rows[position]
        for position, entry in sorted(((p, e) for e in event.added for p in e.positions), key=lambda pair: pair[0]):
            rows.insert(position, frozenset((name, terms.from_json(value)) for name, value in entry.row.items()))
    return rows


def check(case, events):
    """Raise AssertionError unless the events fold to the case's result.

    The suites spell computed numbers in many ways, so a query that computes is compared by datatype and value.
    """
    assert any(event.kind == "snapshot" for event in events), events
    expected, actual, in_order = expected_rows(case.result), list(fold(events).elements()), ordered_rows(events)
    if re.search(r"\bAS\s+[?$]", case.text, re.I):
        expected, actual, in_order = (rows and _respelled(rows, _by_value) for rows in (expected, actual, in_order))
    if case.lax:
        assert Counter(actual) <= Counter(expected)
        expected, actual = list(set(expected)), list(set(actual))
    assert isomorphic(actual, expected), (
        f"missing {Counter(expected) - Counter(actual)}\nunexpected {Counter(actual) - Counter(expected)}"
    )
    if in_order:
        assert _respelled(in_order, _unlabelled) == _respelled(expected, _unlabelled)


def _respelled(rows, spell):
    return [frozenset((name, spell(term)) for name, term in row) for row in rows]


def _unlabelled(term):
    return "_:" if terms.is_blank(term) else term


def _by_value(term):
    if not terms.is_literal(term) or terms.split_literal(term)[1] not in _NUMBERS:
        return term
    text, datatype, _ = terms.split_literal(term)
    try:
        return terms.literal(str(Decimal(text).normalize()), datatype)
    except InvalidOperation:
        return term


def isomorphic(left, right):
    """Whether two lists of rows are the same multiset, up to a renaming of blank nodes."""
    if Counter(_respelled(left, _unlabelled)) != Counter(_respelled(right, _unlabelled)):
        return False
    return _canonical(left) == _canonical(right)


def _canonical(rows):
    """The rows that have blank nodes, as a graph with a node for each row."""
    dataset = ox.Dataset()
    for row in rows:
        if any(terms.is_blank(term) for _, term in row):
            node = ox.BlankNode()
            for name, term in row:
                value = ox.BlankNode(term.encode().hex()) if terms.is_blank(term) else ox.Literal(term)
                dataset.add(ox.Quad(node, ox.NamedNode(f"urn:variable:{name.encode().hex()}"), value))
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return set(dataset)
