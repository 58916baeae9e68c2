"""Filters on NOW: rows come and go as time passes. pyoxigraph judges, with the time written into the query."""

import random
import time

import pyoxigraph
import pytest

from sparqlwatch.model import nodes
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Limits
from sparqlwatch.model.terms import XSD
from sparqlwatch.model.times import format_instant, parse_instant
from sparqlwatch.operators.circuit import Circuit
from sparqlwatch.operators.expressions.timed import TimedCondition
from tests.operators.subscriptions.rig import Rig
from tests.operators.subscriptions.workload import STREAM
from tests.query.planning.helpers import PREFIX, A, B, brief, prepared, store, turtle
from tests.support import streams
from tests.support.pipeline import Pipeline

HOUR = 3_600_000
START = parse_instant("2030-03-10T00:00:00Z")
DUE, OWNER = f"SERVICE <{A}> {{ ?x :due ?due }}", f"SERVICE <{B}> {{ ?x :owner ?owner }}"
AN_HOUR = '"PT1H"^^xsd:dayTimeDuration'
QUERIES = [
    f"SELECT * {{ {DUE} FILTER(?due < NOW()) }}",
    f"SELECT * {{ {DUE} {OWNER} FILTER(NOW() <= ?due && ?owner != :o0) }}",
    f"SELECT * {{ {DUE} FILTER(?due > NOW() - {AN_HOUR} && !(?due - {AN_HOUR} >= NOW())) }}",
    f"SELECT * {{ {DUE} FILTER(NOW() - ?due > {AN_HOUR} || NOW() = ?due) }}",
    f"SELECT * {{ {DUE} FILTER(xsd:date(NOW()) = xsd:date(?due)) }}",
    f"SELECT * {{ {DUE} FILTER(HOURS(NOW()) > HOURS(?due) && YEAR(NOW()) - YEAR(?due) < 1) }}",
    f"SELECT ?x {{ {DUE} BIND(NOW() AS ?now) BIND(?now - ?due AS ?age) {OWNER} FILTER(?age < {AN_HOUR}) }}",
    f"SELECT ?owner {{ {DUE} {OWNER} }} GROUP BY ?owner HAVING(MAX(?due) < NOW() - {AN_HOUR})",
    f"SELECT * {{ {OWNER} OPTIONAL {{ {DUE} FILTER(?due > NOW()) }} }}",
    f"SELECT * {{ {DUE} OPTIONAL {{ {OWNER} FILTER(?due > NOW()) }} }}",
    f"SELECT * {{ {OWNER} FILTER NOT EXISTS {{ {DUE} FILTER(?due > NOW() - {AN_HOUR}) }} }}",
    f"SELECT (COUNT(*) AS ?n) {{ {{ {DUE} FILTER(?due < NOW()) }} {OWNER} }}",
]


def instant(milliseconds):
    return f'"{format_instant(milliseconds)}"^^<{XSD}dateTime>'


class Timed(Pipeline):
    time = START

    def now(self):
        return self.time


@pytest.mark.parametrize("bind", ["off", "on"])
@pytest.mark.parametrize(("seed", "text"), list(enumerate(QUERIES)))
def test_the_result_is_that_of_the_present(seed, text, bind):
    chance, sites, seen = random.Random(seed), {A: store(""), B: store("")}, []
    text = f"{PREFIX} PREFIX xsd: <{XSD}> {text}"
    with Timed(endpoints=sites, parallelism=3, seed=seed, crashes=0.1) as job:
        job.add("q", text, Options(bind=bind, provenance=bool(seed % 2)))
        for _ in range(60):
            item = f":x{chance.randrange(6)}"
            if chance.random() < 0.4:
                due = instant(job.time - job.time % HOUR + HOUR * chance.randint(-2, 5))
                sites[A].update(f"{PREFIX} DELETE WHERE {{ {item} :due ?d }}; INSERT DATA {{ {item} :due {due} }}")
                sites[B].update(f"{PREFIX} INSERT DATA {{ {item} :owner :o{chance.randrange(3)} }}")
            else:
                job.time = max(job.time, job.time - job.time % HOUR + HOUR + chance.choice([-1, 0, 1]))
            job.settle()
            graphs = {url: [site.dump(format=pyoxigraph.RdfFormat.N_QUADS).decode()] for url, site in sites.items()}
            seen.append(streams.evaluate(text.replace("SERVICE", "GRAPH").replace("NOW()", instant(job.time)), graphs))
            assert brief(job.rows("q")) == brief(seen[-1]), format_instant(job.time)
        job.remove("q")
        job.settle()
        assert not job.state()
    assert len({frozenset(rows.items()) for rows in seen}) > 3


def test_a_projected_now_stays_and_the_timer_is_set_for_the_next_deadline():
    now = time.time_ns() // 1_000_000
    data = turtle(f":a :due {instant(now + HOUR)} . :b :due {instant(now + 2 * HOUR)} .")
    with Timed(endpoints={}) as job:
        job.time = now
        job.add("q", PREFIX + "SELECT ?x (NOW() AS ?t) { ?x :due ?due FILTER(?due <= NOW()) }", Options(data=(data,)))
        for hours in (1, 2):
            job.settle()
            assert [rig.timer for rig in job.rigs.values() if rig.timer] == [now + hours * HOUR]
            job.crash()
            job.time += HOUR
        job.settle()
    [first], [second] = (event.added for event in job.events("q")[1:])
    assert first.row["t"] == second.row["t"]
    assert parse_instant(first.row["t"]["value"]) < now + HOUR


def test_time_visits_only_the_rows_that_are_due(monkeypatch):
    circuit, visits, at = Circuit(Limits()), [], TimedCondition.at
    circuit.push({"t": [((instant(START + n),), 1) for n in range(1000)]}, START)
    circuit.add("q", nodes.TimeFilter(nodes.Scan("t"), nodes.Call("<", (nodes.Column(0), nodes.Call("NOW")))))
    monkeypatch.setattr(TimedCondition, "at", lambda *arguments: visits.append(1) or at(*arguments))
    assert len(circuit.push({}, START + 3)[0]["q"]) == len(visits) == 3
    circuit.remove("q")
    assert circuit.clock.next_time() is None


def test_a_recovery_agrees_where_a_month_less_is_not_always_earlier():
    """A month before both the 29th and the 30th of March is the 28th of February."""
    month = nodes.Call("-", (nodes.Call("NOW"), nodes.Constant(f'"P1M"^^<{XSD}yearMonthDuration>')))
    node = nodes.TimeFilter(nodes.Scan("t"), nodes.Call("<", (nodes.Column(0), month)))
    rows, running = {"t": [((instant(parse_instant("2030-02-28T12:00:00Z")),), 1)]}, Circuit(Limits())
    running.push(rows, START)
    running.add("q", node)
    for now in range(START, START + 24 * 24 * HOUR, 7 * HOUR):
        running.push({}, now)
        (rebuilt := Circuit(Limits())).push(rows, now)
        assert dict(rebuilt.add("q", node)) == running.contents("q")
    assert running.contents("q")


@pytest.mark.parametrize(
    "text", ["SELECT * { %s FILTER(SECONDS(NOW()) > 3) }", "SELECT (SUM(IF(?due < NOW(), 1, 0)) AS ?late) { %s }"]
)
def test_a_comparison_that_cannot_follow_the_present_says_so(text):
    planned = prepared(text % DUE)
    assert not planned.registration.plan.follows_time
    assert "the time of registration" in planned.warnings[0]


def test_in_a_window_now_is_its_end(tmp_path):
    events = [(1000 * second, f":s{second // 20} :seen {instant(1000 * second)}") for second in (1, 2, 25, 26, 200)]
    text = f"""{streams.PREFIX} PREFIX xsd: <{XSD}> SELECT ?s %s {{ ?s :seen ?t }}
        GROUP BY ?s HAVING(MAX(?t) < NOW() - "PT12S"^^xsd:dayTimeDuration)"""
    with Pipeline(crashes=0.2) as job:
        windowed = text % "FROM STREAM :in [RANGE 60s STEP 5s]"
        found = streams.results(streams.run(job, windowed, streams.over_files(tmp_path, {"in": events})))
    for end in streams.ends(events, 5000):
        graphs = {None: [f"{triple} ." for triple in streams.window(events, end, 60_000)]}
        assert streams.result_at(found, end) == streams.evaluate((text % "").replace("NOW()", instant(end)), graphs)
    assert streams.letters(found[15_000]) == "s0"


def test_time_passes_in_empty_windows_too(tmp_path):
    events = [(1000, ":a :seen 1"), (100_000, ":b :other 1")]
    text = f"""{streams.PREFIX} SELECT ?x FROM NAMED WINDOW :w ON :in [RANGE 5s STEP 5s]
        {{ VALUES (?x ?due) {{ (:a {instant(50_000)}) }}
        OPTIONAL {{ WINDOW :w {{ ?x :seen ?n }} }} FILTER(?due < NOW()) }}"""
    with Pipeline() as job:
        streams.run(job, text, streams.over_files(tmp_path, {"in": events}))
        assert streams.letters(job.rows("q")) == "a"


def test_in_a_subscription_now_is_when_the_event_is_matched():
    rig = Rig()
    rig.add("q", f"SELECT ?x FROM STREAM <{STREAM}> {{ ?x <urn:due> ?due FILTER(?due < NOW()) }}")
    due = instant(rig.time + HOUR)
    for name in ("early", "late"):
        rig.publish(f"<urn:{name}> <urn:due> {due} <urn:event:{name}> .".encode())
        rig.wait(2 * HOUR)
    assert [match.event for match in rig.matches("q")] == ["urn:event:late"]
