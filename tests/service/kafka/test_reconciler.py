"""The job and the commands topic are made to agree. The topic is a list, and the job the stages' own logic."""

import asyncio

import pyoxigraph as ox
import pytest

from sparqlwatch.model import commands
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaFacts, Settings
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.fold import Result
from sparqlwatch.service.kafka.follower import Record
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.kafka.reconciler import reconcile, write_tombstones
from sparqlwatch.service.kafka.registry import Registry
from sparqlwatch.service.registrar import Registrar
from tests.operators.test_lifecycle import LEFT, A, outline
from tests.support.pipeline import Pipeline


class Scene(Link):
    def __init__(self):
        super().__init__(Settings().kafka)
        self.store, self.topic, self.job_reads = ox.Store(), [], True
        self.job, self.registrar = Pipeline(endpoints={A: self.store}), Registrar(self, Settings(), 1)

    async def produce(self, topic, records, headers=None):
        for key, value in records:
            self.topic.append(Record(topic, 0, len(self.topic), key, value))
            self.registry.on_commands(self.topic[-1:])
            if value and self.job_reads:
                seen = len(self.job.written)
                self.job.send(commands.decode(value))
                self.job.settle()
                reports = [entry for entry in self.job.written[seen:] if entry[0] in (Channel.STATUS, Channel.REPLIES)]
                self._on_reports([Record(self.settings.topic(c), 0, 0, k.encode(), v) for c, k, v in reports])
        return len(self.topic) - 1

    def read_commands(self, offsets):
        return [commands.decode(self.topic[offset].value) for offset in offsets]

    async def add(self, name, limit=0):
        await self.registrar.add([(name, {"query": f"SELECT * {{ {LEFT} FILTER(?x > {limit}) }}"})])

    def reread(self, length, restarted):
        """The topic keeps only its first records."""
        del self.topic[length:]
        fresh = Registry()
        fresh.on_commands(self.topic)
        if restarted:
            self.registry.__init__()
        self.registry.adopt(fresh)

    def stored(self):
        fresh = Registry()
        fresh.on_commands(self.topic)
        return {query.id: query.epoch for query in fresh}


def test_a_job_that_has_missed_commands_is_brought_up_to_the_topic():
    async def scenario():
        scene = Scene()
        for name in ("kept", "removed", "replaced"):
            await scene.add(name)
        scene.job_reads = False
        await scene.registrar.remove("removed")
        await scene.add("replaced", 1)
        await scene.add("new")
        scene.job_reads = True
        await reconcile(scene, set())
        assert await scene.list_job_queries() == scene.stored()
        return {name: outline(scene.job.events(name)) for name in ("kept", "removed", "replaced", "new")}

    assert asyncio.run(scenario()) == {
        "kept": ["snapshot"],
        "removed": ["snapshot", "closed"],
        "replaced": ["snapshot", "closed", "snapshot"],
        "new": ["snapshot"],
    }


@pytest.mark.parametrize("restarted", [True, False])
def test_queries_that_the_topic_has_lost_come_back_from_the_job(restarted):
    async def scenario():
        scene = Scene()
        for name, limit in (("kept", 0), ("replaced", 0), ("replaced", 1), ("lost", 2)):
            await scene.add(name, limit)
        before = scene.stored()
        scene.reread(2, restarted)
        scene.registry.incomplete = True
        with pytest.raises(ServiceError, match="being restored"):
            await scene.add("early")
        await reconcile(scene, {Channel.COMMANDS})
        assert scene.stored() == before == await scene.list_job_queries()
        assert "> 2" in scene.registry.info(scene.registry.require("lost")).query
        assert {scene.registry.state(query) for query in scene.registry} == {"live"}
        assert outline(scene.job.events("lost")) == ["snapshot"]

    asyncio.run(scenario())


@pytest.mark.parametrize("changed", [True, False])
def test_after_a_loss_of_events_a_snapshot_comes_first_and_only_once(changed):
    async def scenario():
        scene = Scene()
        await scene.add("q")
        scene.store.update("INSERT DATA { <s:1> <p:a> 1 }")
        scene.job.settle()
        scene.job.crash()
        for rig in scene.job.rigs.values():
            rig.settings = Settings(found=KafkaFacts(losses=1))
        if changed:
            scene.store.update("INSERT DATA { <s:2> <p:a> 2 }")
            scene.job.settle()
            scene.job.crash()
        await reconcile(scene, set(Channel))
        return scene.job.events("q")

    first, _, *rest = asyncio.run(scenario())
    assert outline(rest) == ["snapshot", *["change"] * changed, "live"]
    result = Result()
    for event in (first, *rest):
        result.apply(event)
    assert len(result.rows) == 1 + changed


def test_a_removed_query_and_a_finished_bind_join_leave_nothing_to_compact():
    async def scenario():
        scene = Scene()
        for name in "ab":
            await scene.add(name)
        [clause] = commands.decode(scene.topic[0].value).registration.plan.inputs
        await scene.registrar.remove("a")
        await scene.send_commands([commands.Ask(clause, "urn:other", [], commands.PollInterval())])
        sweeping = asyncio.create_task(write_tombstones(scene))
        assert await scene.registry.changed.wait(lambda: not scene.registry.finished, 5)
        sweeping.cancel()
        return {record.key: record.value for record in scene.topic}

    compacted = asyncio.run(scenario())
    assert len(compacted) == 3
    assert [key for key, value in compacted.items() if value] == [b"query/b"]
