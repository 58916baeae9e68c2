"""With every threshold so low that a few rows are a large answer, events are what they would be otherwise."""

from contextlib import ExitStack

import msgspec
import pytest

from sparqlwatch.connectors.sparql import client
from sparqlwatch.model.commands import Fetch
from sparqlwatch.model.events import Event
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel, Reply
from sparqlwatch.model.settings import KafkaFacts, Limits, Settings
from sparqlwatch.operators.polling import snapshot
from sparqlwatch.operators.results import backlogs, outbox
from sparqlwatch.operators.runtime import host, inbox, transaction, transfers
from sparqlwatch.operators.runtime.stage import Stage
from tests.operators.circuit.probes import pack_everything
from tests.operators.test_failed_queries import PRODUCT, fill
from tests.operators.test_lifecycle import QUERIES, A, B, World, add_or_remove, outline
from tests.support.endpoints import Faulty, polling, reply, results
from tests.support.hosted import HostedPipeline
from tests.support.pipeline import Pipeline, fold

SMALL_PARTS = Settings(limits=Limits(message_bytes=2400))


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    pack_everything(monkeypatch)
    for module, values in {
        client: {"LARGE_BYTES": 0},
        snapshot: {"PAGE_ROWS": 2},
        transfers: {"WHOLE_BYTES": 0, "PIECE_BYTES": 1},
        transaction: {"AHEAD_BYTES": 0},
        inbox: {"FULL_BYTES": 5000},
        host: {"MUCH_BYTES": 0, "TURN_SECONDS": 0.0005},
        outbox: {"MOST_PARTS": 1},
        backlogs: {"TURN_BYTES": 1},
    }.items():
        for name, value in values.items():
            monkeypatch.setattr(module, name, value)


@pytest.mark.parametrize("seed", range(8))
def test_queries_come_and_go_through_recoveries_within_long_calls(seed):
    world, registered = World(seed), {}
    chance = world.chance
    with HostedPipeline(SMALL_PARTS, endpoints=world.endpoints, seed=seed, crashes=0.02) as job:
        for _ in range(8):
            for _ in range(chance.randrange(4)):
                add_or_remove(job, registered, chance, removals=0.3)
            for _ in range(3):
                world.change(chance.choice([A, B]))
            job.settle()
            for name, query in registered.items():
                assert job.rows(name) == world.answer(query)
                assert job.events(name)[-1].last
        for name in registered:
            job.remove(name)
        job.settle()
        assert job.state() == {}
        assert not job.dead_letters()


def test_a_small_query_gets_its_event_between_the_parts_of_a_large_one():
    world = World()
    fill(world.stores[A], 12)
    with Pipeline(SMALL_PARTS, endpoints=world.endpoints) as job:
        small = job.add("small", QUERIES[5], Options(bind="off"))
        job.settle()
        assert job.add("large", PRODUCT, Options(bind="off")).plan.family == small.plan.family
        job.until(lambda: job.events("large"))
        fill(world.stores[A], 11)
        job.settle()
        order = [query for channel, query, _ in job.written if channel is Channel.CHANGES]
        parts = [event.kind for event in job.events("large")].count("snapshot")
        assert job.rows("small").total() == 11
        assert order[order.index("large") :].index("small") < parts
        assert job.rows("large") == world.answer(PRODUCT)


def test_a_late_reader_gets_a_large_result_as_of_one_event():
    world = World()
    fill(world.stores[A], 6)
    with HostedPipeline(SMALL_PARTS, endpoints=world.endpoints, crashes=0.02) as job:
        job.add("q", PRODUCT, Options(bind="off"))
        job.until(lambda: job.events("q"))
        job.send(Fetch("q", "request"))
        job.settle()
        replies = [msgspec.json.decode(v, type=Reply) for channel, _, v in job.written if channel is Channel.REPLIES]
        parts = [msgspec.json.decode(each.event, type=Event) for each in replies]
        assert [each.last for each in replies] == [False] * (len(replies) - 1) + [True]
        assert {part.seq for part in parts} == {job.events("q")[-1].seq}
        assert sum(len(part.added) for part in parts) == 36


def test_no_part_of_an_event_is_written_if_one_of_its_rows_fits_no_record():
    rows = [(f'"{number}"',) for number in range(50)] + [(f'"{"x" * 40_000}"',)]
    settings = msgspec.structs.replace(SMALL_PARTS, found=KafkaFacts(record_bytes={Channel.CHANGES: 30_000}))
    with HostedPipeline(settings, endpoints={A: lambda _: rows}) as job:
        job.add("q", "SELECT ?o { ?s ?p ?o }", Options(endpoint=A))
        job.settle()
        assert outline(job.events("q")) == ["error"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("confirm", [1, 2])
def test_an_answer_is_followed_by_the_hashes_of_its_rows(seed, confirm):
    chance, values = World(seed).chance, []
    with ExitStack() as stack:
        server = stack.enter_context(Faulty(reply(results())))
        settings = Settings(polling=polling(rate=1000))
        job = stack.enter_context(HostedPipeline(settings, seed=seed, crashes=0.003))
        job.add(
            "q", "SELECT ?o { ?s ?p ?o }", Options(endpoint=server.url, every="5ms", verbatim=True, confirm=confirm)
        )
        answers = [[]]
        for _ in range(12):
            values = chance.sample(values, max(len(values) - chance.randrange(4), 0))
            values += [str(chance.randrange(12)) for _ in range(chance.randrange(7))]
            spelt = [chance.choice([value] * 9 + [{"value": value, "type": "literal"}]) for value in values]
            server.answer = reply(results(*spelt))
            answers.append(sorted(values))
            job.until(lambda: _values(job.events("q")) == answers[-1])
        events = job.events("q")
        assert all(_values(events[: end + 1]) in answers for end in range(len(events)))
        assert all(not {str(e.row) for e in each.added} & {str(e.row) for e in each.removed} for each in events)
        job.remove("q")
        job.until(lambda: job.state() == {})
        assert not job.dead_letters()


def test_only_the_changed_rows_of_an_answer_are_parsed_and_sent(monkeypatch):
    values, parsed, parse = [f"value {number}" for number in range(300)], [], client.parse
    monkeypatch.setattr(client, "parse", lambda *arguments: parsed.extend(rows := parse(*arguments)) or rows)
    with Faulty(reply(results(*values))) as server, Pipeline() as job:
        job.add("q", "SELECT ?o { ?s ?p ?o } LIMIT 300", Options(endpoint=server.url, every="5ms", verbatim=True))
        job.until(lambda: job.events("q"))
        first = job.bytes_sent[Stage.DIFF]
        parsed.clear()
        server.answer = reply(results("new", *values[:0:-1]))
        job.until(lambda: _values(job.events("q")) == sorted(["new", *values[1:]]))
        assert parsed == [('"new"',)]
        assert job.bytes_sent[Stage.DIFF] - first < first / 10


def test_a_blank_node_among_the_new_rows_has_the_whole_answer_labelled():
    def answer(label):
        return reply(results("a", "b", *[{"type": "bnode", "value": label}] * 2))

    with Faulty(reply(results("a", "b"))) as server, Pipeline() as job:
        job.add("q", "SELECT ?o { ?s ?p ?o }", Options(endpoint=server.url, every="5ms", verbatim=True))
        job.until(lambda: job.events("q"))
        server.answer = answer("x")
        job.until(lambda: job.rows("q").total() == 4)
        server.answer, asked = answer("y"), len(server.requests)
        job.until(lambda: len(server.requests) > asked + 2)
        server.answer = reply(results("a"))
        job.until(lambda: job.rows("q").total() == 1)
        assert outline(job.events("q")) == ["snapshot", "change", "change"]


def test_changes_are_not_applied_to_an_answer_that_was_lost(monkeypatch):
    with Faulty(reply(results("a"))) as server, HostedPipeline() as job:
        job.add("q", "SELECT ?o { ?s ?p ?o }", Options(endpoint=server.url, every="5ms", verbatim=True))
        job.until(lambda: job.events("q"))
        with monkeypatch.context() as fault:
            fault.setattr(snapshot.Snapshot, "update", None)
            server.answer = reply(results("a", "b"))
            job.until(lambda: job.dead_letters() and len(job.events("q")) > 1)
        server.answer, asked = reply(results("a", "b", "c")), len(server.requests)
        job.until(lambda: len(server.requests) > asked + 3)
        assert outline(job.events("q")) == ["snapshot", "stale"]
        server.answer = reply(results("d"))
        job.until(lambda: _values(job.events("q")) == ["d"])


def _values(events):
    if not events or not events[-1].last:
        return None
    return sorted(term.strip('"') for row in fold(events).elements() for _, term in row)
