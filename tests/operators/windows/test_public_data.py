"""The public benchmarks, judged by pyoxigraph on each window's triples."""

import json
import random
import re
from collections import Counter, defaultdict
from functools import cache
from itertools import islice
from string import Template

import pyoxigraph
import pytest

from sparqlwatch.datasets import aarhus, lubm, writing
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model import terms
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import parse_instant
from tests.support.data import DATA, needs_data
from tests.support.pipeline import Pipeline
from tests.support.streams import EX, ends, evaluate, result_at, results, run, window


def read_events(path, predicate, time_of):
    """(time, N-Triples) for each graph that `predicate` gives a time."""
    graphs, times = defaultdict(list), {}
    for quad in pyoxigraph.parse(path=path):
        if quad.predicate.value == predicate:
            times[quad.subject] = time_of(quad.object.value)
        else:
            graphs[quad.graph_name].append(f"{quad.triple} .\n")
    return [(time, "".join(graphs[name])) for name, time in times.items()]


def generated(path, texts):
    writing.write(texts, path)
    return read_events(path, GENERATED_AT, parse_instant)


def by_value(rows):
    """pyoxigraph rewrites numbers, and sums them in another order."""

    def value(term):
        return round(float(terms.split_literal(term)[0]), 9) if re.search(r"#(double|integer)>$", term) else term

    return Counter(frozenset((name, value(term)) for name, term in row) for row in rows.elements())


def check(text, options, expected):
    with Pipeline() as job:
        found = results(run(job, text, options))
        assert job.dead_letters() == []
    assert any(expected.values())
    assert set(found) <= set(expected)
    for end, rows in expected.items():
        assert by_value(result_at(found, end)) == by_value(rows), end
    return found


WEATHER = DATA / "csrbench" / "csrbench-dataset.trig"
HAS_TIMESTAMP = "http://www.streamreasoning.org/schema/benchmark#hasTimestamp"


@cache
def weather():
    return read_events(WEATHER, HAS_TIMESTAMP, int)


@needs_data("csrbench")
@pytest.mark.parametrize("number", range(1, 8))
def test_csrbench(number):
    folder = DATA / "csrbench" / f"Q{number}"
    holes = json.loads((folder / "config.json").read_text())["vars"]
    text, twin = (Template((folder / f"{name}.query").read_text()).substitute(holes) for name in ("engine", "oracle"))
    size, step = (int(holes[name][:-1]) * 1000 for name in ("WSIZE", "WSLIDE"))
    expected = {end: evaluate(twin, {None: window(weather(), end, size)}) for end in ends(weather(), step)}
    options = Options(stream={"http://ex.org/streams/test": str(WEATHER)}, time_predicate=HAS_TIMESTAMP)
    assert set(check(text, options, expected)) == set(expected)


@pytest.fixture(scope="module")
def university(tmp_path_factory):
    """The first department, shuffled. One student's degree is from here, as query 2 needs and chance seldom gives."""
    lines = list(islice(lubm.triples(inferred=True), 9000))
    student = next(line for line in lines if "/GraduateStudent" in line and "#undergraduateDegreeFrom" in line)
    lines.append(student.rsplit(" ", 1)[0] + " <http://www.University0.edu>")
    random.Random(0).shuffle(lines)
    path = tmp_path_factory.mktemp("lubm") / "university.nq.gz"
    writing.write(lubm.events(lines * 2, 1000), path)
    return path, generated(path.with_suffix(""), lubm.events(lines * 2, 1000))


@needs_data("lubm")
@pytest.mark.parametrize("number", range(1, 5))
def test_lubm(university, number):
    path, events = university
    twin = re.sub(r"ub: <[^>]*>", f"ub: <{lubm.UB}>", (DATA / "lubm" / "queries" / f"q{number}.rq").read_text())
    text = twin.replace("WHERE", f"FROM STREAM <{EX}s> [RANGE 10s STEP 3s] WHERE")
    expected = {end: evaluate(twin, {None: window(events, end, 10_000)}) for end in ends(events, 3000)}
    check(text, Options(stream={EX + "s": str(path)}), expected)


CONGESTION = f"""PREFIX : <{EX}> PREFIX ssn: <{aarhus.SSN}> PREFIX ct: <{aarhus.CT}>
SELECT ?first ?second ?v1 ?v2 %s WHERE {{
  ?p1 a ct:CongestionLevel . ?p2 a ct:CongestionLevel .
  WINDOW :w1 {{ ?first ssn:observedProperty ?p1 ; ssn:hasValue ?v1 }}
  WINDOW :w2 {{ ?second ssn:observedProperty ?p2 ; ssn:hasValue ?v2 }}
  FILTER(?v1 >= ?v2)
}}"""


@needs_data("aarhus")
def test_two_aarhus_roads(tmp_path):
    rows = {n: aarhus.readings(DATA / "aarhus" / f"AarhusTrafficData{n}.stream")[:150] for n in (182955, 158505)}
    first, second = (generated(tmp_path / f"{n}.nq", aarhus.events(rows[n])) for n in rows)
    sensors = "".join(aarhus.sensors(row for road in rows.values() for row in road))
    windows = " ".join(f"FROM NAMED WINDOW :w{w} ON :{n} [RANGE PT15M STEP PT5M]" for w, n in enumerate(rows, 1))
    expected = {
        end: evaluate(
            CONGESTION.replace("WINDOW", "GRAPH") % "",
            {None: [sensors], EX + "w1": window(first, end, 900_000), EX + "w2": window(second, end, 900_000)},
        )
        for end in ends(first + second, 300_000)
    }
    streams = {f"{EX}{n}": str(tmp_path / f"{n}.nq") for n in rows}
    check(CONGESTION % windows, Options(stream=streams, data=(Document("sensors.nt", sensors),)), expected)


def plan(text, graphs=()):
    data = tuple(Document("empty.ttl", "", graph) for graph in graphs)
    return prepare("q", text, Options(data=data), Settings(), parallelism=2, local=False).registration.plan


@needs_data("rspql")
@pytest.mark.parametrize("path", sorted((DATA / "rspql").rglob("*.rspql")), ids=lambda path: path.stem)
def test_rsp4j_queries_plan_or_are_refused_with_the_cause(path):
    text = path.read_text()
    graphs = re.findall(r"^\s*FROM\s*<([^>]*)>", text, re.MULTILINE)
    if path.stem == "q12":
        with pytest.raises(QueryError, match=r"\?p is selected but not grouped"):
            plan(text, graphs)
        return
    if graphs:
        with pytest.raises(QueryError, match="no file has the graph"):
            plan(text)
    assert len(plan(text, graphs).windows) == len(re.findall(r"^\s*FROM NAMED WINDOW", text, re.MULTILINE))
