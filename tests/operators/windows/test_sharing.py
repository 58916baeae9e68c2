"""Queries that come and go on one stream share their windows, and each gets the events that it would get alone."""

import random

import pytest
from msgspec.structs import replace

from sparqlwatch.model.options import Document
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.operators.circuit import Circuit
from sparqlwatch.operators.runtime.stage import Stage
from tests.support.pipeline import Pipeline
from tests.support.random_windows import WINDOW, random_events, random_query
from tests.support.streams import PREFIX, evaluate, letters, result_at, results, window
from tests.support.topics import MemoryTopic


def state_of(job, stage, table):
    return [name for (own, _), held in job.state().items() if own is stage for name in held if name.startswith(table)]


@pytest.mark.parametrize("partitions", [1, 2, 8])
@pytest.mark.parametrize("seed", range(4))
def test_random_queries_agree_with_pyoxigraph_on_the_events_since_they_came(monkeypatch, partitions, seed):
    """Events are up to a second out of order, and half of the partitions are mostly idle."""
    rng, topic = random.Random(seed * 10 + partitions), MemoryTopic(monkeypatch, partitions)
    queries, time = {}, 10_000

    def check(name):
        text, events = queries.pop(name)
        found = results(job.events(name))
        for end in range(min(found, default=0), max(found, default=-1) + 1, 1000):
            assert result_at(found, end) == evaluate(text % "", {None: window(events, end, 3000)}), (text, end)
        return result_at(found, 2**62), evaluate(text % "", {})

    with Pipeline(seed=seed, crashes=0.1, parallelism=[1, 2, 3, partitions][seed]) as job:
        for turn in range(40):
            for number in range(rng.choice([0, 0, 0, 1, 3]) if turn else 1):
                queries[name := f"q{turn}.{number}"] = random_query(rng), []
                options = topic.options(lateness="1s", provenance=rng.random() < 0.2)
                job.add(name, queries[name][0] % WINDOW, options)
            if len(queries) > 6 and turn % 2:
                job.remove(name := rng.choice(list(queries)))
                check(name)
            topic.catch_up(job)
            time += rng.choice([100, 400, 700, 700, 4000])
            events = random_events(rng, time, rng.choice([partitions, 1 + partitions // 2]))
            topic.publish(job, events, drained=list(range(partitions)))
            for _, seen in queries.values():
                seen += [event[1:] for event in events]
        for later in (10_000, 20_000, 30_000):  # Clocks may unite as late as the second, and groups merge after that.
            topic.publish(job, [(number, time + later, ":x :y :z .") for number in range(partitions)], [])
            topic.publish(job, [], drained=[])
        assert job.counters["windows_merged"] and not job.dead_letters()
        assert len(state_of(job, Stage.ROUTE, "window-groups")) <= 2
        for name in list(queries):
            last, of_nothing = check(name)
            assert last == of_nothing
            job.remove(name)
        job.settle()
        assert job.state() == {}


@pytest.mark.parametrize("seed", range(8))
def test_with_late_events_and_replays_a_query_gets_the_events_that_it_gets_alone(monkeypatch, seed):
    rng, topic, time, names = random.Random(seed), MemoryTopic(monkeypatch), 100_000, []
    data = (Document("data.ttl", f"{PREFIX} :n0 :p :n1 . :n1 :q :n2 ."),)
    register = ["", "REGISTER RSTREAM :out AS ", "REGISTER ISTREAM :out AS "][seed % 3]

    def seen(name):
        return [
            replace(
                event, query="", time="", added=sorted(map(bare, event.added)), removed=sorted(map(bare, event.removed))
            )
            for event in job.events(name)
        ]

    def bare(entry):
        """The time of a file is when it was read."""
        return str((entry.row, entry.count, [f.graph for m in entry.provenance or () for f in m.tokens if f.graph]))

    with Pipeline(seed=seed, crashes=0.05, parallelism=1 + seed % 2) as job:
        for turn in range(30):
            if turn % 4 == 0:
                text = (random_query(rng) % WINDOW).replace("SELECT", register + "SELECT")
                options = topic.options(data=data * (turn % 3 == 0), provenance=seed > 5)
                names.append(f"q{turn}")
                job.add(f"q{turn}", text, options)
                with monkeypatch.context() as alone:
                    alone.setattr("sparqlwatch.query.planning.assembly.why_windows_are_own", lambda _: "a test")
                    job.add(f"q{turn} alone", text, options)
                topic.catch_up(job)
            time += rng.choice([300, 700, 700, 1500, 4000, -6000 * (turn < 15)])
            topic.publish(job, random_events(rng, time, 1))
        assert job.counters["windows_merged"] and job.counters["late_events"]
        for name in names:
            assert seen(name) == seen(f"{name} alone")


def test_a_slide_costs_nothing_for_the_queries_that_it_does_not_affect(monkeypatch):
    topic, pushed, push = MemoryTopic(monkeypatch), [], Circuit.push
    with Pipeline() as job:
        for number in range(100):
            job.add(f"q{number}", f"{PREFIX} SELECT ?o {WINDOW} {{ ?o :by :s{number} ; :v ?v }}", topic.options())
        topic.catch_up(job)
        topic.publish(job, [(0, 0, ":a :by :s1 ; :v 1 ."), (0, 1000, ":b :by :s7 ; :v 1 .")])
        monkeypatch.setattr(Circuit, "push", lambda *args: pushed.append(len(args[1])) or push(*args))
        before = job.state()
        topic.publish(job, [(0, 2000, ":c :by :s9 ; :v 1 .")])
        written = [name for key, held in job.state().items() for name in held if held[name] != before[key].get(name)]
        assert (letters(job.rows("q7")), pushed) == ("b", [2, 1])
        assert len(written) < 20


def test_the_query_with_the_most_waiting_rows_stops_and_the_others_go_on(monkeypatch):
    topic = MemoryTopic(monkeypatch)
    with Pipeline(Settings(streams=StreamSettings(held_rows=20))) as job:
        job.add("all", f"{PREFIX} SELECT * {WINDOW} {{ ?o ?p ?v }}", topic.options())
        job.add("few", f"{PREFIX} SELECT ?o {WINDOW} {{ ?o :v 3 }}", topic.options())
        topic.catch_up(job)
        topic.publish(job, [(0, 0, f":a :v {', '.join(map(str, range(30)))} .")])
        topic.publish(job, [(0, 1000, ":b :v 3 .")])
        assert "streams.held_rows" in job.events("all")[-1].message
        assert letters(job.rows("few")) == "a"


@pytest.mark.parametrize("seed", range(6))
def test_probers_beside_every_split_keep_a_query_exact_until_another_shares_its_windows(monkeypatch, seed):
    rng, topic, events = random.Random(seed), MemoryTopic(monkeypatch, 4), []
    text = PREFIX + "SELECT * %s { ?a :p :n0 ; :q ?b . ?b :v ?v }"
    with Pipeline(seed=seed, crashes=0.1, parallelism=2 + seed % 3) as job:
        job.add("q", text % WINDOW, topic.options(lateness="1s", provenance=seed > 3))
        topic.catch_up(job)
        saved = []  # The count goes down again as held rows are released.
        for turn in range(30):
            saved.append(job.counters["bloom_rows_saved"])
            if turn == 22:
                assert max(saved) > 0 and not job.counters["bloom_turned_off"]
                job.add("other", random_query(rng) % WINDOW, topic.options(lateness="1s"))
            events += (new := random_events(rng, 10_000 + 500 * turn, 4))
            topic.publish(job, new, drained=list(range(4)))
        found = results(job.events("q"))
        for end in range(min(found), 22_000, 1000):
            assert result_at(found, end) == evaluate(text % "", {None: window([e[1:] for e in events], end, 3000)})
        assert any(found.values()) and not job.dead_letters()
        for name in ("q", "other"):
            job.remove(name)
        job.settle()
        assert job.state() == {}
