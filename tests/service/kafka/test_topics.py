"""Topics that others have made, changed or locked, on a real broker."""

import asyncio
import struct
import uuid
from contextlib import closing

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from sparqlwatch.connectors import kafka, kafka_topics, kafka_transactions
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.kafka.broker import Broker
from sparqlwatch.service.kafka.monitor import BLOCKED_SECONDS, TopicMonitor
from sparqlwatch.service.kafka.producers import Producers
from tests.support.service import eventually

KAFKAS_DEFAULTS = {"message.max.bytes": "1048588"}
ACLS = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": "true",
}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker"), properties=KAFKAS_DEFAULTS | ACLS) as broker:
        yield broker


@pytest.fixture
def settings(broker):
    return KafkaSettings(servers=broker.address, prefix=uuid.uuid4().hex)


@pytest.fixture
def admin(settings):
    with closing(kafka.admin(settings)) as client:
        yield client


def create(admin, topic, partitions=1, **configs):
    configs = {name.replace("_", "."): value for name, value in configs.items()}
    admin.create_topics({topic: {"num_partitions": partitions, "replication_factor": 1, "configs": configs}})
    admin.wait_for_topics([topic], timeout_ms=30_000)


def deny(admin, topic, operation):
    rules = {ACLOperation.ALL: ACLPermissionType.ALLOW, operation: ACLPermissionType.DENY}
    resource = ResourcePattern(ResourceType.TOPIC, topic)
    admin.create_acls([ACL("User:ANONYMOUS", "*", what, kind, resource) for what, kind in rules.items()])


def test_topics_made_with_defaults_are_mended_by_name(settings, admin, caplog):
    commands, changes = settings.topic(Channel.COMMANDS), settings.topic(Channel.CHANGES)
    create(admin, commands)
    create(admin, changes, 3, cleanup_policy="compact")
    limits = kafka_topics.prepare_topics(settings)
    assert f"{commands} had cleanup.policy=delete" in caplog.text
    assert f"{changes} had cleanup.policy=compact" in caplog.text
    policies = ["compact", "delete"]
    eventually(
        lambda: [kafka_topics._configs(admin, name)["cleanup.policy"] for name in (commands, changes)] == policies
    )
    assert 10**6 < limits[Channel.CHANGES] < 2**20 < limits[Channel.REPLIES]


@pytest.mark.parametrize(
    ("partitions", "configs", "cause"),
    [
        (2, {}, "has 2 partitions"),
        (1, {"max_message_bytes": "5000"}, "has max.message.bytes=5000"),
        (1, {"cleanup_policy": "compact,delete"}, "had cleanup.policy=compact,delete.*does not let"),
    ],
)
def test_what_cannot_be_mended_is_refused_by_name(settings, admin, partitions, configs, cause):
    create(admin, topic := settings.topic(Channel.COMMANDS), partitions, **configs)
    deny(admin, topic, ACLOperation.ALTER_CONFIGS)
    with pytest.raises(UserError, match=f"{topic} {cause}"):
        kafka_topics.prepare_topics(settings)


def test_a_refused_record_harms_no_other_write(settings, admin):
    small, locked = f"{settings.prefix}.small", f"{settings.prefix}.locked"
    for topic in (small, locked):
        create(admin, topic)
    deny(admin, locked, ACLOperation.WRITE)

    async def scenario():
        async def status(topic, size):
            try:
                await producers.write(topic, [(b"key", b"x" * size)])
            except ServiceError as error:
                return error.status
            return 200

        with closing(Producers(settings)) as producers:
            writes = [(small, 10), (small, 1_200_000), (small, 10), (locked, 10), (small, 10)]
            return [await status(*write) for write in writes], await asyncio.gather(*(status(*w) for w in writes))

    assert asyncio.run(scenario()) == ([200, 413, 200, 403, 200],) * 2


def test_a_deleted_topic_is_made_again_and_counts_as_a_loss_also_after_a_restart(settings, admin, tmp_path):
    with closing(TopicMonitor(settings, tmp_path)) as monitor:
        monitor.start()
        assert not monitor.check()
        admin.create_partitions({settings.topic(Channel.CHANGES): 5})
        eventually(monitor.check)
        assert (monitor.facts.losses, monitor.seen.unmended) == (0, set())
        admin.delete_topics([settings.topic(Channel.STATUS)])
        eventually(monitor.check)
        assert (monitor.facts.losses, monitor.seen.unmended, monitor.problems) == (0, {Channel.STATUS}, [])
    admin.delete_topics([settings.topic(Channel.CHANGES)])
    eventually(lambda: settings.topic(Channel.CHANGES) not in admin.list_topics())
    with closing(TopicMonitor(settings, tmp_path)) as monitor:
        monitor.start()
        assert (monitor.facts.losses, monitor.seen.unmended) == (1, {Channel.STATUS, Channel.CHANGES})


def test_a_job_that_resumes_from_an_older_checkpoint_counts_as_a_loss(settings, tmp_path):
    (metadata := tmp_path / "checkpoints" / "chk-1" / "_metadata").parent.mkdir(parents=True)
    losses = []
    for number in (7, 7, 5, 5):
        metadata.write_bytes(struct.pack(">IIQ", 0x4960672D, 6, number))
        with closing(TopicMonitor(settings, tmp_path)) as monitor:
            monitor.start()
            losses.append(monitor.facts.losses)
    assert losses == [0, 0, 1, 1]


def test_a_later_format_of_the_monitors_file_is_refused(settings, tmp_path):
    (tmp_path / "topics.json").write_text('{"version": 2}')
    with pytest.raises(UserError, match="format version 2"):
        TopicMonitor(settings, tmp_path)


def test_an_open_transaction_is_a_problem_and_only_our_own_are_aborted(settings, tmp_path):
    now, names = [0], [f"{settings.prefix}-0-7", f"{settings.prefix}-b-0-7"]
    with closing(TopicMonitor(settings, tmp_path, lambda: now[0])) as monitor:
        monitor.start()
        producers = [kafka.producer(settings, transactional_id=name) for name in names]
        for partition, producer in enumerate(producers):
            producer.init_transactions()
            producer.begin_transaction()
            producer.send(settings.topic(Channel.CHANGES), b"open", partition=partition).get(30)
        monitor.check()
        assert monitor.problems == []
        now[0] += BLOCKED_SECONDS + 1
        monitor.check()
        assert len(monitor.problems) == 2
        assert kafka_transactions.abort_open(settings) == names[:1]
        producers[1].commit_transaction()
        eventually(lambda: monitor.check() or not monitor.problems)
        for producer in producers:
            producer.close(timeout=1)
