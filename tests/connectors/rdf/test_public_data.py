import json

import pyoxigraph
import pytest

from sparqlwatch.connectors.rdf import document_quads, load_document
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Document
from sparqlwatch.model.times import format_instant
from tests.connectors.rdf.reading import canonical, file_events
from tests.support.data import DATA, needs_data

RDF_XML = ["lubm/univ-bench.owl", "lubm/University0_0.owl", "monarch/nytimesVOID.owl"]
CASES = """PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#>
SELECT * { ?case a ?kind ; mf:action ?action OPTIONAL { ?case mf:result ?result } }"""


@needs_data("w3c")
@pytest.mark.parametrize("suite", ["rdf-n-quads", "rdf-n-triples", "rdf-trig", "rdf-turtle"])
def test_w3c_suite(suite):
    folder, base = DATA / "w3c" / "rdf11" / suite, f"https://w3c.github.io/rdf-tests/rdf/rdf11/{suite}/"
    manifest = pyoxigraph.Store()
    manifest.load(path=folder / "manifest.ttl", base_iri=base)
    cases, wrong = list(manifest.query(CASES)), []
    for case in cases:
        name = case["action"].value.removeprefix(base)
        try:
            quads = list(document_quads(Document(name, load_document(folder / name).content, base=base + name)))
        except UserError as error:
            right = "Negative" in case["kind"].value and f"{name}, line " in str(error)
        else:
            right = "Negative" not in case["kind"].value
            if case["result"]:
                expected = pyoxigraph.parse(path=folder / case["result"].value.removeprefix(base))
                right = canonical(quads) == canonical(expected)
        if not right:
            wrong.append(name)
    assert len(cases) > 60
    assert wrong == []


@pytest.mark.parametrize("name", [pytest.param(name, marks=needs_data(name)) for name in RDF_XML])
def test_real_rdf_xml(name):
    path = DATA / name
    expected = pyoxigraph.parse(path=path, format=pyoxigraph.RdfFormat.RDF_XML, base_iri=path.as_uri())
    assert canonical(document_quads(load_document(path))) == canonical(expected)


@needs_data("csrbench")
def test_csrbench_is_timed_by_a_list_in_another_graph():
    path, benchmark = DATA / "csrbench" / "csrbench-dataset.trig", "http://www.streamreasoning.org/schema/benchmark#"
    events = file_events(path, time_predicate=benchmark + "hasTimestamp")
    assert [(e.name, e.time) for e in events] == [
        (f"<{benchmark}timestampedGraph{t}>", t) for t in range(0, 34000, 1000)
    ]
    expected = [quad for quad in pyoxigraph.parse(path=path) if quad.graph_name.value != benchmark + "graphsList"]
    assert canonical((*triple, e.name) for e in events for triple in e.triples()) == canonical(expected)


@needs_data("rspql")
def test_json_ld_streams_of_the_rsp_group():
    sampled = "http://www.w3.org/2005/Incubator/ssn/ssnx/ssn#observationSamplingTime"
    timed = malformed = 0
    for path in (DATA / "rspql" / "streams").iterdir():
        try:
            json.loads(path.read_text())
        except json.JSONDecodeError as error:
            with pytest.raises(UserError, match=f"line {error.lineno}: malformed JSON: a comma before"):
                list(document_quads(load_document(path)))
            malformed += 1
            continue
        quads = list(pyoxigraph.parse(path=path, format=pyoxigraph.RdfFormat.JSON_LD, base_iri=path.as_uri()))
        assert canonical(document_quads(load_document(path))) == canonical(quads)
        if path.name.startswith("BGN"):
            times = {q.subject: q.object.value for q in quads if q.predicate.value == sampled}
            expected = sorted((times[q.graph_name], str(q.triple)) for q in quads if q.graph_name in times)
            events = file_events(path, time_predicate=sampled)
            assert sorted((format_instant(e.time)[:-1], " ".join(t)) for e in events for t in e.triples()) == expected
            timed += 1
    assert (timed, malformed) == (5, 3)
