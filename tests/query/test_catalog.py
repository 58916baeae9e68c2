import subprocess
import sys

import pytest

from sparqlwatch.connectors.rdf import document_quads, load_document
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Document
from sparqlwatch.model.terms import RDF_TYPE
from sparqlwatch.query.algebra import Variable
from sparqlwatch.query.void import read_catalog
from tests.support.data import DATA, needs_data

URL = "http://127.0.0.1/sparql"
X = Variable("x")
PREFIXES = """PREFIX void: <http://rdfs.org/ns/void#> PREFIX dady: <http://purl.org/NET/dady#>
PREFIX dct: <http://purl.org/dc/terms/> PREFIX : <http://e/>
"""


def catalog(turtle):
    return read_catalog([Document("void.ttl", PREFIXES + turtle)], document_quads)


def dataset(properties, more=""):
    return catalog(f":d void:sparqlEndpoint <{URL}> ; {properties} . {more}")


@needs_data("monarch")
def test_the_monarch_catalogs():
    read = read_catalog([load_document(path) for path in DATA.glob("monarch/*.owl")], document_quads)
    news = "http://127.0.0.1:18891/sparql"
    (stocks,) = set(read.endpoints) - {news}
    assert (read.interval(news), read.interval(stocks), read.triples(news)) == (3_600_000, 60_000, 90_821)
    count = "<http://data.nytimes.com/elements/associated_article_count>"
    assert read.judge(news, X, count, X).holds
    assert read.judge(news, X, "<http://www.w3.org/2002/07/owl#sameAs>", X).holds
    assert read.judge(news, X, "<http://dbpedia.org/ontology/industry>", X).holds is False


@pytest.mark.parametrize(
    ("properties", "seconds"),
    [
        ("dady:dynamics [ a dady:HighFrequentUpdates ]", 60),
        ("dady:dynamics [ a dady:MidFrequentUpdates, dady:RegularUpdates ]", 3600),
        ("dady:dynamics dady:LowFrequentUpdates", 86_400),
        ("dady:dynamics [ a dady:NoUpdates ] ; dct:accrualPeriodicity 'hourly'", 604_800),
        ("void:subset [ dady:dynamics [ a dady:HighFrequentUpdates ] ]", 60),
        ("dct:accrualPeriodicity <http://purl.org/cld/freq/daily>", 86_400),
        ("dct:accrualPeriodicity <http://publications.europa.eu/resource/authority/frequency/HOURLY>", 3600),
        ("dct:accrualPeriodicity <http://purl.org/linked-data/sdmx/2009/code#freq-D>", 86_400),
        ("dct:accrualPeriodicity 'R/PT15M'", 900),
        ("dct:accrualPeriodicity 'P1M'", 604_800),
        ("dct:accrualPeriodicity <http://purl.org/cld/freq/irregular>", None),
        ("void:triples 'many'", None),
    ],
)
def test_the_first_interval(properties, seconds):
    assert dataset(properties).interval(URL) == (seconds and seconds * 1000)


@pytest.mark.parametrize(
    ("properties", "pattern", "holds"),
    [
        ("a void:Dataset", "? p ?", None),
        ("a void:Dataset", "? ? ?", True),
        ("void:vocabulary <http://e/>", "? p ?", True),
        ("void:vocabulary <http://other/>", "? p ?", False),
        ("void:vocabulary <http://other/>", "? a ?", None),
        ("void:vocabulary <http://other/>", "? a C", False),
        ("void:subset [ void:vocabulary <http://other/> ]", "? p ?", None),
        ("void:vocabulary <http://other/> ; void:subset [ void:vocabulary <http://e/> ]", "? p ?", True),
        ("void:vocabulary <http://e/> ; void:propertyPartition [ void:property :q ]", "? p ?", False),
        ("void:propertyPartition [ void:property :p ]", "? p ?", True),
        ("void:classPartition [ void:class :C ]", "? a C", True),
        ("void:classPartition [ void:class :C ]", "? a D", False),
        ("void:classPartition [ void:class :C ] ; void:propertyPartition [ void:property :p ]", "? a ?", True),
        ("void:uriSpace 'http://e/in'", "inside ? ?", True),
        ("void:uriSpace 'http://e/in'", "outside ? ?", False),
        ("void:uriSpace 'http://e/in'", "? ? outside", True),
        ("void:vocabulary <http://other/> ; void:subset [ void:linkPredicate :p ]", "? p ?", True),
        ("void:vocabulary <http://other/> . [] void:linkPredicate :p ; void:subjectsTarget :d", "? p ?", True),
        ("void:vocabulary <http://other/> . [] void:linkPredicate :p ; void:objectsTarget :d", "? p ?", False),
        (
            "void:uriSpace 'http://e/in' ; "
            "void:subset [ void:linkPredicate :p ; void:subjectsTarget [ void:uriSpace 'http://e/out' ] ]",
            "outside p ?",
            True,
        ),
    ],
)
def test_what_a_description_says_of_a_pattern(properties, pattern, holds):
    slots = [{"?": X, "a": RDF_TYPE}.get(word, f"<http://e/{word}>") for word in pattern.split()]
    assert dataset(properties).judge(URL, *slots).holds is holds


def test_an_undescribed_dataset_keeps_its_endpoint_open():
    both = dataset(
        "void:vocabulary <http://other/> ; void:triples 3", f":e void:sparqlEndpoint '{URL}' ; void:triples 4 ."
    )
    assert (both.endpoints, both.triples(URL)) == ((URL,), 7)
    assert both.judge(URL, X, "<http://e/p>", X).holds is None


@pytest.mark.parametrize(
    ("turtle", "cause"),
    [
        (":d a void:Dataset .", "names no endpoint"),
        (":d void:sparqlEndpoint <file:///tmp/x> .", "not an http or https URL"),
        (":d void:sparqlEndpoint 'http://a/> { } #' .", "not an http or https URL"),
        (":d :p", "line"),
    ],
)
def test_a_bad_catalog_is_named(turtle, cause):
    with pytest.raises(UserError, match=rf"void\.ttl.*{cause}"):
        catalog(turtle)


def test_no_catalog_needs_no_rdflib():
    code = "import sys, sparqlwatch.jobs.prepare as p; p._catalog((), ()); sys.exit('rdflib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
