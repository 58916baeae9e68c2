"""With `--endpoint`, a feed only says when to poll."""

import random

import pyoxigraph as ox
import pytest

from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.options import Options
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.polling.scheduler import BudgetUse, History, Scheduler, Woken
from tests.connectors.changes.test_formats import wikibase
from tests.support.endpoints import polling
from tests.support.feeds import MemoryFeed
from tests.support.oracle import answer
from tests.support.pipeline import Pipeline
from tests.support.servers import Oxigraph
from tests.support.streams import EX, PREFIX, letters

LAG, HOUR = 60_000, 3_600_000
WD = "http://www.wikidata.org/entity/"


def shapes(query, **options):
    options = Options(endpoint="https://query.wikidata.org/sparql", changes="kafka:log", **options)
    prepared = prepare("q", PREFIX + query, options, Settings(), parallelism=1, local=False)
    assert "is polled when kafka:log adds or deletes" in prepared.explain()
    return {shape for own in prepared.registration.plan.feed.wakes.values() for shape in own}


def short(found):
    return sorted(" ".join((term or "?").rpartition("/")[2].rstrip(">") for term in shape) for shape in found)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT * { :a :p ?o ; :q 1 . ?o :r :b }", ["? r b", "a p ?", "a q ?"]),
        ("SELECT * { VALUES ?s { :a :b } ?s :p ?o OPTIONAL { ?s :q ?z } }", ["a p ?", "a q ?", "b p ?", "b q ?"]),
        ("SELECT * { ?s :p ?o } VALUES ?s { :a UNDEF }", ["? p ?"]),
        ("SELECT * { VALUES ?s { :a } { SELECT ?s { ?s :p ?o } LIMIT 1 } }", ["? p ?"]),
        ("SELECT * { :a :p/^:q* ?o FILTER NOT EXISTS { ?o :r :b } }", ["? p ?", "? q ?", "? r b"]),
        ("DESCRIBE :a", ["? ? ?"]),
        (
            'SELECT ?oLabel { :a :p ?o SERVICE wikibase:label { bd:serviceParam wikibase:language "en" } }',
            ["? core#altLabel ?", "? description ?", "? rdf-schema#label ?", "a p ?"],
        ),
    ],
)
def test_the_triples_that_wake_a_clause(query, expected):
    assert short(shapes(query)) == expected


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * { VALUES ?s { :a } ?x :p ?y OPTIONAL { ?y :q ?s } }",
        "SELECT * { VALUES ?s { :a } { ?x :p ?y MINUS { ?s :q ?y } } }",
        "SELECT * { VALUES ?s { :a } { ?x :p ?y OPTIONAL { ?y :q ?s } } }",
        "SELECT * { { VALUES ?s { :a } ?s :p ?o } UNION { ?s :q :b } FILTER EXISTS { ?s :p :c } }",
        "SELECT ?s (COUNT(*) AS ?n) { BIND(:a AS ?s) ?s ?p ?o FILTER NOT EXISTS { ?o :q ?s } } GROUP BY ?s",
        "SELECT * { :a !:p ?o . ?o (:p|:q)+ :b }",
    ],
)
def test_no_change_of_an_answer_goes_unwoken(query):
    chance, store, waking, changes = random.Random(1), ox.Store(), shapes(query), 0
    for _ in range(400):
        before, triple = (
            answer(store, PREFIX + query),
            [f"<{EX}{chance.choice(each)}>" for each in ("abc", "pq", "abc")],
        )
        store.update(f"{chance.choice(['INSERT', 'DELETE'])} DATA {{ {' '.join(triple)} }}")
        if answer(store, PREFIX + query) != before:
            changes += 1
            assert any(all(own in (None, term) for own, term in zip(shape, triple, strict=True)) for shape in waking)
    assert changes > 10


def test_polls_that_find_nothing_come_further_apart_and_keep_the_budget():
    profile = polling().profile("https://a.example/")
    scheduler, history, gaps = Scheduler(profile, BudgetUse()), History(last=HOUR, prompt=False), []
    for _ in range(7):
        scheduler.put("c", history, PollInterval(woken=True), woken=[Woken(history.last + 1)])
        gaps.append((due := scheduler.next_time(history.last)) - history.last)
        scheduler.answered(history, due, 1, 1, 0)
    assert gaps == [1875, 3750, 7500, 15_000, 30_000, 60_000, 60_000]
    scheduler.answered(history, 2 * HOUR, 1, 1, 1)
    scheduler.spending.slot, scheduler.spending.spent = 2 * HOUR // profile.slot, profile.budget
    scheduler.put("c", history, PollInterval(woken=True), woken=[Woken(history.last + 1)])
    assert scheduler.next_time(2 * HOUR) == 2 * HOUR + profile.slot


@pytest.mark.parametrize("crashes", [0, 0.05])
def test_a_clause_is_polled_when_the_feed_touches_it_and_again_after_the_lag(monkeypatch, crashes):
    feed = MemoryFeed(monkeypatch)
    settings = Settings(polling=polling(slot="1m", lag="1m", max_staleness="1h", merge=False))
    with Oxigraph() as endpoint, Pipeline(settings, crashes=crashes) as job:

        def polls_after(milliseconds):
            before, job.skipped = job.counters["polls"], job.skipped + milliseconds
            feed.catch_up(job)
            job.until(
                lambda: all(rig.timer > job.now() + 100 for (stage, _), rig in job.rigs.items() if stage == "poll")
            )
            job.settle()
            return job.counters["polls"] - before

        for name in "12":
            job.add(
                name,
                PREFIX + f"SELECT ?o {{ <{WD}Q{name}> :p ?o }}",
                Options(endpoint=endpoint.url, changes=feed.location),
            )
        polls_after(0), polls_after(10_000), polls_after(LAG)
        assert polls_after(20 * LAG) == 0

        feed.batches.append([])
        feed.send(job, wikibase("diff", rdf_added_data=f"<{WD}Q1> <{EX}other> 1 . <{WD}Q3> <{EX}p> 1 ."))
        assert polls_after(2 * LAG) == 0

        before = job.counters["polls"]
        feed.send(job, wikibase("diff", rdf_added_data=f"<{WD}Q1> <{EX}p> <{EX}x> ."))
        polls_after(0)
        assert job.counters["polls"] == before + 1 and letters(job.rows("1")) == ""
        endpoint.update(PREFIX + f"INSERT DATA {{ <{WD}Q1> :p :y . <{WD}Q2> :p :z }}")
        assert polls_after(LAG // 2) == 0 and polls_after(LAG // 2) == 1
        assert [letters(job.rows(name)) for name in "12"] == ["y", ""]

        endpoint.update(PREFIX + f"DELETE DATA {{ <{WD}Q1> :p :y }}")
        feed.send(job, wikibase("delete"))
        polls_after(LAG)
        assert [letters(job.rows(name)) for name in "12"] == ["", ""]
        polls_after(HOUR)
        assert letters(job.rows("2")) == "z"

        feed.outage = "it is away"
        polls_after(LAG)
        endpoint.update(PREFIX + f"INSERT DATA {{ <{WD}Q1> :p :w }}")
        feed.outage = None
        polls_after(0)
        assert letters(job.rows("1")) == "w" and [event.state for event in job.events("1") if event.state] == [
            "stale",
            "live",
        ]
        job.remove("1"), job.remove("2"), job.settle()
        assert not job.state()
