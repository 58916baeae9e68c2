"""Triple terms and directional strings, from a real server to a reader."""

import pyoxigraph
import pytest

from sparqlwatch.cli.tables import cell
from sparqlwatch.connectors.sparql import requests
from sparqlwatch.model import terms
from sparqlwatch.model.inputs import Clause
from sparqlwatch.operators.polling.blank_nodes import canonical_rows
from sparqlwatch.operators.polling.client import PollError
from sparqlwatch.service.fold import Result
from sparqlwatch.service.prov import to_prov
from sparqlwatch.service.rdflib_terms import to_rdflib
from sparqlwatch.service.results import serialise
from tests.support.endpoints import fetch, reply, results, select
from tests.support.watching import own_answer, watching

TERMS = ['"نص"@ar--rtl', '"نص"@ar--ltr', '<<( <urn:s> <urn:p> <<( <urn:s> <urn:q> "a )>> \\" b"@en--ltr )>> )>>']
INSERT = f"INSERT DATA {{ <urn:new> <urn:rdf12> {', '.join(TERMS)} }}"
ALL = select("?s <urn:rdf12> ?o")


@pytest.mark.parametrize("store", ["oxigraph", "fuseki"], indirect=True)
@pytest.mark.parametrize("accept", ["application/sparql-results+json", "application/sparql-results+xml"])
def test_they_come_back_as_they_were_stored(store, accept, monkeypatch):
    monkeypatch.setattr(requests, "_SOLUTIONS", accept)
    store.update(INSERT)
    assert {term for (term,) in fetch(store.url, ALL)} == set(TERMS)
    graph = Clause("c", None, "CONSTRUCT WHERE { ?s <urn:rdf12> ?o }", ("s", "p", "o"), "graph")
    assert {row[2] for row in fetch(store.url, graph)} == set(TERMS)


def test_as_keys_they_find_their_rows_and_nothing_at_an_older_endpoint(oxigraph, virtuoso):
    oxigraph.update(INSERT)
    virtuoso.update("INSERT DATA { <urn:old> <urn:rdf12> <urn:o> }")
    clause, keys = select("?s <urn:rdf12> ?o", bound="o"), [(term,) for term in [*TERMS, "<urn:o>"]]
    assert {term for (term,) in fetch(oxigraph.url, clause, keys)} == set(TERMS)
    assert fetch(virtuoso.url, clause, keys) == [("<urn:o>",)]


def test_expressions_and_readers_treat_them_as_terms(oxigraph):
    oxigraph.update(INSERT)
    text = "SELECT ?o (ISIRI(?o) AS ?i) (STR(?o) AS ?s) (LANG(?o) AS ?l) (DATATYPE(?o) AS ?d) { %s }"
    with watching(text % f"SERVICE <{oxigraph.url}> {{ ?x <urn:rdf12> ?o }}", provenance=True) as watch:
        watch.reaches(own_answer(oxigraph.url, text % "?x <urn:rdf12> ?o"))
    (result := Result()).apply(watch.events[0])
    assert {cell(row["o"]) for row in result.rows} == set(TERMS)
    exported = pyoxigraph.parse_query_results(serialise("tsv", ["o"], result.rows), pyoxigraph.QueryResultsFormat.TSV)
    values = {solution["o"] for solution in exported}
    described = pyoxigraph.parse(to_prov("q", result.entries), pyoxigraph.RdfFormat.TURTLE)
    assert len(values) == 3
    assert values <= {quad.object for quad in described}
    assert b"<<( <urn:s>" in serialise("csv", ["o"], result.rows)


def test_the_python_client_gives_a_tuple_and_a_direction():
    _, _, (_, predicate, text) = to_rdflib(terms.to_json(TERMS[2]))
    assert (str(predicate), text.language, text.direction) == ("urn:q", "en", "ltr")


def test_graphdbs_names_for_the_parts(server):
    parts = {name: {"type": "uri", "value": f"urn:{name}"} for name in "spo"}
    server.answer = reply(results({"type": "triple", "value": parts}))
    assert fetch(server.url) == [("<<( <urn:s> <urn:p> <urn:o> )>>",)]


def test_a_blank_node_within_one_is_relabelled_like_any_other():
    def rows(node):
        return canonical_rows([(node, f'<<( {node} <urn:p> "_:a" )>>', None)], "scope")

    [(node, triple, unbound)] = rows("_:a")
    assert rows("_:a") == rows("_:b")
    assert (triple, unbound) == (f'<<( {node} <urn:p> "_:a" )>>', None)


def test_deep_nesting_is_refused(server):
    deep = b"<urn:s> <urn:p> " + b"<<( <urn:s> <urn:p> " * 100_000 + b"<urn:o>" + b" )>>" * 100_000 + b" ."
    server.answer = reply(deep, Content_Type="application/n-triples")
    with pytest.raises(PollError, match="deeper than the limit of 32"):
        fetch(server.url, Clause("c", None, "DESCRIBE <urn:s>", ("s", "p", "o"), "graph"))
