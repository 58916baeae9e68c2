"""Queries come and go while data changes, with messages overtaking each other and caches being lost."""

import random
from collections import Counter

import msgspec
import pyoxigraph as ox
import pytest
from msgspec.structs import replace

from sparqlwatch.model import commands
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import Event
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel, Reply
from sparqlwatch.model.settings import KafkaFacts, KafkaSettings, Limits, Settings
from sparqlwatch.operators.runtime.stage import Stage
from tests.support.oracle import answer, over_graphs
from tests.support.pipeline import Pipeline, fold

A, B = "http://127.0.0.1:1/a", "http://127.0.0.1:1/b"
LEFT, RIGHT = f"SERVICE <{A}> {{ ?s <p:a> ?x }}", f"SERVICE <{B}> {{ ?s <p:b> ?y }}"
QUERIES = [
    f"SELECT * {{ {LEFT} }}",
    f"SELECT * {{ {LEFT} {RIGHT} }}",
    f"SELECT ?y {{ {LEFT} {RIGHT} FILTER(?x > 1) }}",
    f"SELECT * {{ {LEFT} OPTIONAL {{ {RIGHT} }} }}",
    f"SELECT * {{ {LEFT} SERVICE <{B}> {{ ?t <p:b> ?x }} }}",
    f"SELECT ?s ?z {{ {LEFT} SERVICE <{A}> {{ ?z <p:a> ?x }} }}",
    f"SELECT ?x (COUNT(*) AS ?n) {{ {LEFT} {RIGHT} }} GROUP BY ?x",
]


class World:
    def __init__(self, seed=0):
        self.chance = random.Random(seed)
        self.stores = {A: ox.Store(), B: ox.Store()}
        self.endpoints = dict(self.stores)

    def change(self, endpoint):
        store, predicate = self.stores[endpoint], ox.NamedNode(f"p:{endpoint[-1]}")
        for _ in range(4):
            quad = ox.Quad(
                ox.NamedNode(f"s:{self.chance.randrange(6)}"), predicate, ox.Literal(self.chance.randrange(3))
            )
            (store.remove if quad in store else store.add)(quad)

    def state(self, endpoint):
        return [ox.Quad(*quad.triple, ox.NamedNode(endpoint)) for quad in self.stores[endpoint]]

    def answer(self, query, *states):
        store = ox.Store()
        store.extend([quad for state in states or map(self.state, (A, B)) for quad in state])
        return answer(store, over_graphs(query))


def add_or_remove(job, registered, chance, removals):
    """One query, after which the job takes only a few steps."""
    name = chance.choice("pqr")
    if chance.random() < removals:
        job.remove(name)
        registered.pop(name, None)
    else:
        registered[name] = chance.choice(QUERIES)
        options = Options(parallelism=chance.choice([1, 3]), bind=chance.choice(["on", "off", "off"]))
        job.add(name, registered[name], options)
    for _ in range(chance.randrange(15)):
        job.step()


def outline(events):
    return [event.state or event.kind for event in events]


@pytest.mark.parametrize("seed", range(25))
def test_queries_come_and_go_in_any_order_and_leave_nothing(seed):
    world, registered = World(seed), {}
    chance = world.chance
    with Pipeline(endpoints=world.endpoints, seed=seed, crashes=0.05) as job:
        for _ in range(12):
            for _ in range(chance.randrange(6)):
                add_or_remove(job, registered, chance, removals=0.4)
            world.change(chance.choice([A, B]))
            job.settle()
            for name, query in registered.items():
                assert job.rows(name) == world.answer(query)
        for name in registered:
            job.remove(name)
        job.settle()
        assert job.state() == {}
        assert all(job.events(name)[-1].kind == "closed" for name in "pqr" if job.events(name))


@pytest.mark.parametrize("bind", ["on", "off"])
@pytest.mark.parametrize("seed", range(10))
def test_every_event_leads_to_a_true_result_when_two_sources_change_at_once(seed, bind):
    world, query = World(seed), QUERIES[3]
    with Pipeline(endpoints=world.endpoints, seed=seed, parallelism=4) as job:
        job.add("q", query, Options(bind=bind, parallelism=4))
        job.settle()
        for _ in range(8):
            old, seen = {endpoint: world.state(endpoint) for endpoint in (A, B)}, len(job.events("q"))
            world.change(A)
            world.change(B)
            job.settle()
            true = [world.answer(query, a, b) for a in (old[A], world.state(A)) for b in (old[B], world.state(B))]
            for count in range(seen + 1, len(job.events("q")) + 1):
                assert fold(job.events("q")[:count]) in true
            assert job.rows("q") == true[-1]


def test_a_failing_source_is_reported_once_and_keeps_its_rows():
    world = World()
    world.change(A)
    with Pipeline(endpoints=world.endpoints, crashes=0.3) as job:
        job.add("early", QUERIES[5], Options(bind="off"))
        job.settle()
        rows = job.rows("early")
        del world.endpoints[A]
        job.settle()
        job.add("late", QUERIES[0])
        job.settle()
        assert rows and job.rows("early") == rows
        world.endpoints[A] = world.stores[A]
        job.settle()
        assert outline(job.events("early")) == ["snapshot", "stale", "live"]
        assert sorted(outline(job.events("late"))) == ["live", "snapshot", "stale"]
        assert {event.source for event in job.events("early")[1:]} == {A}


def test_a_query_on_a_dead_source_leaves_nothing():
    with Pipeline(endpoints={}) as job:
        job.add("q", QUERIES[1])
        job.settle()
        job.remove("q")
        job.settle()
        assert outline(job.events("q"))[0] == "stale"
        assert "snapshot" not in outline(job.events("q"))
        assert job.state() == {}


def test_a_runaway_join_stops_only_its_own_query():
    world = World()
    runaway = f"SELECT * {{ {LEFT} SERVICE <{A}> {{ ?t <p:a> ?y }} }}"
    with Pipeline(Settings(limits=Limits(join_rows=50)), endpoints=world.endpoints, crashes=0.2) as job:
        job.add("runaway", runaway, Options(bind="off"))
        job.add("modest", QUERIES[0])
        job.settle()
        world.stores[A].update("INSERT DATA { <s:1> <p:a> 1, 2, 3, 4, 5, 6, 7, 8 }")
        job.settle()
        job.add("again", runaway, Options(bind="off"))
        job.settle()
        assert outline(job.events("runaway")) == ["snapshot", "error"]
        assert outline(job.events("again")) == ["error"]
        assert "50" in job.events("runaway")[-1].message
        assert job.rows("modest").total() == 8
        for name in ("runaway", "modest", "again"):
            job.remove(name)
        job.settle()
        assert job.state() == {}


def test_a_fetched_result_names_the_last_event_that_it_reflects():
    world = World(3)
    with Pipeline(Settings(limits=Limits(message_bytes=2500)), endpoints=world.endpoints) as job:
        job.add("q", QUERIES[0])
        for _ in range(4):
            world.change(A)
            job.settle()
        events = len(job.events("q"))
        job.send(commands.Fetch("q", "known"))
        job.send(commands.Fetch("other", "unknown"))
        job.settle()
    replies = [
        msgspec.json.decode(value, type=Reply) for channel, _, value in job.written if channel is Channel.REPLIES
    ]
    parts = [msgspec.json.decode(reply.event, type=Event) for reply in replies if reply.request == "known"]
    assert len(parts) > 1
    assert {part.seq for part in parts} == {events} == {len(job.events("q"))}
    assert fold(msgspec.structs.replace(part, seq=n) for n, part in enumerate(parts, 1)) == world.answer(QUERIES[0])
    assert [bytes(reply.event) for reply in replies if reply.request == "unknown"] == [b"null"]


@pytest.mark.parametrize(("delivery", "snapshots"), [("exactly-once", 1), ("at-least-once", 2)])
def test_only_at_least_once_delivery_resends_the_result_after_a_recovery(delivery, snapshots):
    world = World(1)
    world.change(A)
    with Pipeline(Settings(kafka=KafkaSettings(delivery=delivery)), endpoints=world.endpoints) as job:
        job.add("q", QUERIES[0])
        job.settle()
        job.crash()
        job.skipped += 5000
        job.settle()
        assert Counter(outline(job.events("q"))) == {"snapshot": snapshots}
        assert job.rows("q") == world.answer(QUERIES[0])


def test_a_register_clause_changes_only_its_own_query():
    world = World(2)
    world.change(A)
    with Pipeline(endpoints=world.endpoints) as job:
        job.add("removals", f"REGISTER DSTREAM <x:out> AS {QUERIES[0]}")
        job.add("plain", QUERIES[0])
        job.settle()
        assert job.rows("plain") == world.answer(QUERIES[0]) != job.rows("removals")


def test_equal_bind_joins_keep_their_own_interval():
    world = World(2)
    world.change(A)
    with Pipeline(endpoints=world.endpoints) as job:
        job.add("slow", QUERIES[3], Options(bind="on", every="1h"))
        job.add("fast", QUERIES[3], Options(bind="on", every="200ms"))
        job.settle()
    asks = [commands.decode(value) for channel, _, value in job.written if channel is Channel.COMMANDS]
    assert {ask.interval.every for ask in asks} == {200, 3_600_000}


def test_a_command_copied_to_another_id_leaves_the_original_alone():
    world = World(2)
    with Pipeline(endpoints=world.endpoints) as job:
        job.send(commands.Add(replace(job.add("original", QUERIES[0]), query="copy")))
        job.settle()
        world.change(A)
        job.settle()
        assert job.rows("original") == job.rows("copy") == world.answer(QUERIES[0])


def test_a_row_too_large_for_kafka_stops_only_its_query():
    world, found = World(), KafkaFacts(record_bytes={Channel.CHANGES: 5000})
    with Pipeline(Settings(found=found), endpoints=world.endpoints, crashes=0.3) as job:
        job.add("wide", QUERIES[0])
        job.add("narrow", f"SELECT ?s {{ {LEFT} }}")
        for value in ("'small'", repr("x" * 4000), "'small again'"):
            job.settle()
            world.stores[A].update(f"INSERT DATA {{ <s:1> <p:a> {value} }}")
        job.settle()
        job.remove("wide")
        job.settle()
        assert outline(job.events("wide")) == ["snapshot", "change", "error", "closed"]
        assert job.rows("narrow").total() == 3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda r: replace(r, variables=("s",)),
        lambda r: replace(r, variables=("s", 'x"', "y")),
        lambda r: replace(r, plan=replace(r.plan, buckets=0)),
        lambda r: replace(r, plan=replace(r.plan, id="a/b")),
        lambda r: replace(r, plan=replace(r.plan, inputs=())),
        lambda r: replace(
            r, plan=replace(r.plan, operands=tuple(replace(operand, key=9) for operand in r.plan.operands))
        ),
    ],
)
def test_a_registration_that_decodes_but_is_nonsense_is_refused_at_the_entrance(spoil):
    with Pipeline(endpoints={}) as job, pytest.raises(UserError, match="not a valid registration"):
        job.send(commands.Add(spoil(job.add("q", QUERIES[1]))))


@pytest.mark.parametrize("stage", [Stage.ROUTE, Stage.JOIN, Stage.RESULT])
def test_queries_are_told_when_a_stage_loses_a_change(stage, monkeypatch):
    world = World(2)
    with Pipeline(endpoints=world.endpoints) as job:
        job.add("q", QUERIES[0])
        job.settle()
        [rig] = [rig for (owner, _), rig in job.rigs.items() if owner is stage]
        monkeypatch.setattr(
            rig, "deliver", lambda lost: monkeypatch.undo() or rig.logic.on_abort(lost, "internal error")
        )
        world.change(A)
        job.settle()
        assert outline(job.events("q")) == ["snapshot", "error"]
        job.remove("q")
        job.settle()
        assert job.state() == {}
