import os
import signal

import pytest
from msgspec.structs import replace

from sparqlwatch.connectors import kafka
from sparqlwatch.connectors.kafka_security import python_options
from sparqlwatch.connectors.kafka_topics import check_stream_topic, prepare_topics
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from tests.support.secure_broker import needs_openssl, secure_broker


def test_properties_come_from_a_file_the_settings_and_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", r"a\"b")
    file = tmp_path / "client.properties"
    file.write_bytes(
        b"\xef\xbb\xbf# a comment\r\nsecurity.protocol = SSL\r\nsasl.mechanism: PLAIN\r\n"
        b'sasl.jaas.config=Module required \\\r\n   username="me" password="${env:SECRET}";\r\n'
    )
    settings = KafkaSettings(properties={"security.protocol": "SASL_PLAINTEXT"}, properties_file=str(file))
    assert python_options(settings) == {
        "security_protocol": "SASL_PLAINTEXT",
        "sasl_mechanism": "PLAIN",
        "sasl_plain_username": "me",
        "sasl_plain_password": 'a"b',
    }


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        ({"x": "${env:SPARQLWATCH_NOT_SET}"}, "SPARQLWATCH_NOT_SET"),
        ({"security.protocol": "TLS"}, "use PLAINTEXT"),
        ({"security.protocol": "SASL_SSL", "sasl.mechanism": "PLAIN"}, "username and a password"),
        ({"security.protocol": "SSL", "ssl.truststore.location": "trust.jks"}, "must be PEM"),
    ],
)
def test_bad_properties_are_named(properties, cause):
    with pytest.raises(UserError, match=cause):
        python_options(KafkaSettings(properties=properties))


@pytest.mark.parametrize(
    "topic", ["sparqlwatch.commands", "sparqlwatch_changes", "__consumer_offsets", "a b", "", ".."]
)
def test_internal_and_illegal_topics_are_no_streams(topic):
    with pytest.raises(UserError):
        check_stream_topic(topic, KafkaSettings())


@needs_openssl
def test_a_broker_with_sasl_and_tls_keeps_committed_records_over_a_kill(tmp_path, monkeypatch):
    broker, settings = secure_broker(tmp_path)
    monkeypatch.setenv("SECRET", "right")
    large = os.urandom(3 * 2**20)

    with broker:
        prepare_topics(settings)
        with kafka.producer(settings, transactional_id="test") as producer:
            producer.init_transactions()
            for value, end in ((b"aborted", producer.abort_transaction), (large, producer.commit_transaction)):
                producer.begin_transaction()
                producer.send(KafkaSettings().topic(Channel.COMMANDS), value, b"key").get(30)
                end()
        os.kill(broker.pid, signal.SIGKILL)
        broker.start()
        with kafka.consumer(
            replace(settings, servers=broker.address, properties={}), consumer_timeout_ms=60_000
        ) as reader:
            kafka.assign(reader, [KafkaSettings().topic(Channel.COMMANDS)])
            assert next(reader).value == large
        monkeypatch.setenv("SECRET", "wrong")
        with pytest.raises(UserError, match="cannot connect to Kafka"):
            kafka.admin(settings, bootstrap_timeout_ms=1000)
