"""What is written means what was read."""

import re
from collections import Counter

import pyoxigraph as ox
import pytest

from sparqlwatch.query import algebra as a
from sparqlwatch.query.clauses import pattern_clause, query_clause
from sparqlwatch.query.parser import parse
from sparqlwatch.query.traversal import walk
from sparqlwatch.query.writer import write_query
from tests.query import oracle
from tests.query.suites import entries
from tests.support.data import DATA, needs_data

pytestmark = needs_data("w3c")

URL = "http://127.0.0.1/sparql"
EVALUATED = [entry for entry in entries() if "Syntax" not in entry.kind and entry.query.parent.name != "service"]


def load(entry, query):
    store = ox.Store()
    for path in entry.data:
        store.load(path=path, base_iri=path.as_uri())
    named = [entry.query.with_name(iri[:-1].rsplit("/", 1)[1]) for iri in query.dataset.default + query.dataset.named]
    for path in {*entry.graphs, *named}:
        store.load(path=path, base_iri=path.as_uri(), to_graph=ox.NamedNode(path.as_uri()))
    return store


def masked(rows):
    """Blank nodes that a query makes differ from run to run."""
    return [tuple(term and re.sub(r"^_:.*", "_:", term) for term in row) for row in rows]


@pytest.mark.parametrize("entry", EVALUATED, ids=lambda entry: entry.name)
def test_the_written_query_has_the_answer_of_the_original(entry):
    text, base = entry.query.read_bytes().decode(), entry.query.as_uri()
    query = parse(text, base)
    assert not any(isinstance(part, a.Service) for part in walk(query.pattern))
    store = load(entry, query)
    text = text.replace("TRUE", "true").replace("False", "false")  # pyoxigraph reads only these spellings.
    remote = query_clause(query, URL)
    if query.form == "ask":
        assert bool(store.query(remote.clause.text)) == bool(store.query(text, base_iri=base))
    elif query.form == "select":
        names = [variable.value for variable in store.query(text, base_iri=base).variables]
        columns = [remote.clause.variables[remote.columns.index(a.Variable(name))] for name in names]
        expected = masked(oracle.rows(store, text, names, base_iri=base))
        assert Counter(masked(oracle.rows(store, remote.clause.text, columns))) == Counter(expected)
        assert Counter(masked(oracle.rows(store, write_query(query), names))) == Counter(expected)
    else:
        assert oracle.graph(store, remote.clause.text) == oracle.graph(store, text, base_iri=base)


@needs_data("sib", "fedbench")
def test_writing_is_a_fixed_point_for_every_public_query():
    paths = [entry.query for entry in entries() if "Negative" not in entry.kind]
    paths += [*DATA.glob("sib/*.rq"), *DATA.glob("fedbench/*.rq")]
    assert len(paths) > 800
    for path in paths:
        query = parse(path.read_text(), path.as_uri())
        clause = query_clause(query, URL).clause
        assert query_clause(parse(clause.text), URL).clause.text == clause.text, path.name
        assert query_clause(parse(write_query(query)), URL).clause.text == clause.text, path.name
        for service in (part for part in walk(query.pattern) if isinstance(part, a.Service)):
            parse(pattern_clause(service.pattern, URL).clause.text)
