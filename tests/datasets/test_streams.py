import subprocess
import sys
from collections import Counter
from itertools import islice

import pyoxigraph
import pytest
from pyoxigraph import RdfFormat

from sparqlwatch.datasets import aarhus, events, lubm
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.plain_quads import triple_lines
from sparqlwatch.model.times import parse_instant
from tests.connectors.rdf.reading import file_events
from tests.support.data import DATA, needs_data

TRAFFIC = "status,avgMeasuredTime,avgSpeed,TIMESTAMP,vehicleCount,REPORT_ID\nOK,100,36,2014-08-01T07:55:00,5,7\n"


def generate(module, *arguments):
    command = [sys.executable, "-m", f"sparqlwatch.datasets.{module}", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_lubm_from_the_command_line(tmp_path):
    path = tmp_path / "lubm.nq.gz"
    assert generate("lubm", "--shuffle", "--seed", 3, "--event-size", 700, "--step", "2s", "-o", path).returncode == 0
    stream, ordered = file_events(path), list(lubm.triples(seed=3))
    lines = [line for event in stream for line in triple_lines(event.quads)]
    assert len(set(ordered)) == len(ordered) > 90_000
    assert lines != ordered
    assert sorted(lines) == sorted(ordered)
    assert {len(event.quads) for event in stream[:-1]} == {700}
    assert stream[1].time - stream[0].time == 2000


@needs_data("lubm")
def test_lubm_has_the_shape_of_the_real_data_and_answers_its_queries():
    def shares(quads):
        counts = Counter(quad.predicate.value for quad in set(quads) if quad.predicate.value.startswith(lubm.UB))
        return {predicate: count / counts.total() for predicate, count in counts.items()}

    def sample(**options):
        return list(pyoxigraph.parse(" .\n".join([*islice(lubm.triples(**options), 14_000), ""]), RdfFormat.N_TRIPLES))

    real = pyoxigraph.parse(
        path=DATA / "lubm" / "University0_0.owl", format=RdfFormat.RDF_XML, base_iri="http://a.example/"
    )
    assert shares(sample()) == pytest.approx(shares(real), abs=0.03)
    store = pyoxigraph.Store()
    store.extend(sample(inferred=True))
    for number in (1, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14):
        assert list(store.query((DATA / "lubm" / "queries" / f"q{number}.rq").read_text())), number


@needs_data("aarhus")
def test_aarhus_answers_citybench(tmp_path):
    source = DATA / "aarhus" / "AarhusTrafficData182955.stream"
    rows = aarhus.readings(source)
    assert len(rows) == len(source.read_text().splitlines()) - 1
    stream = file_events(tmp_path / "a.nq", "".join(aarhus.events(rows[:50])))
    assert stream[0].time == parse_instant("2014-08-01T08:00:00")
    store = pyoxigraph.Store()
    store.load("".join([*aarhus.events(rows[:1]), *aarhus.sensors(rows)]), RdfFormat.N_QUADS)
    query = f"""SELECT ?v {{ ?p a <{aarhus.CT}VehicleCount> GRAPH ?g {{ ?o <{aarhus.SSN}observedProperty> ?p ;
        <{aarhus.SSN}hasValue> ?v ; <{aarhus.SSN}observedBy> <{aarhus.SES}AarhusTrafficData182955> }} }}"""
    assert [row["v"].value for row in store.query(query)] == ["11"]
    assert aarhus.readings(DATA / "aarhus" / "AarhusParkingDataKALKVAERKSVEJ.stream")[0].values == {
        "ParkingVacancy": 95
    }


def test_aarhus_as_a_spreadsheet_saves_it(tmp_path):
    (path := tmp_path / "a.csv").write_text("Title\r\n" + TRAFFIC.replace(",", ";") + ";;;;;\r\n", "utf-16")
    values = {"AvgSpeed": 36, "VehicleCount": 5, "MeasuredTime": 100, "CongestionLevel": 0.005}
    assert aarhus.readings(path) == [(parse_instant("2014-08-01T07:55:00"), "AarhusTrafficData7", values)]
    path.write_text(TRAFFIC + "OK,100,fast,2014-08-01T07:55:00,5,7\n")
    with pytest.raises(UserError, match="line 3: 'fast' is not a whole number"):
        aarhus.readings(path)
    path.write_text("a,b\n")
    failed = generate("aarhus", path)
    assert (failed.returncode, "not Aarhus traffic or parking data" in failed.stderr) == (2, True)


def test_path_events_match_the_subscription_that_they_name():
    generated = list(events.events(40, 4, matching=0.5))
    store = pyoxigraph.Store()
    store.load("".join(event.text for event in generated), RdfFormat.N_QUADS)
    found = {(row["g"].value, n) for n in range(4) for row in store.query(events.subscription(n, stream=None))}
    assert found == {(event.name, event.subscription) for event in generated if event.subscription is not None}
    assert 10 < len(found) < 30
