"""Commands from Kafka and records to Kafka, by Flink's own connector.

Guarantee: the source resumes at its checkpointed offset, or with no state at the start of the compacted topic.
If Kafka has lost that offset it goes on at the end, and the service mends the difference.
Under exactly-once delivery the sink commits one transaction with each checkpoint. A broker that is away stalls
the job, or restarts it from the last checkpoint.

The connector is used through the Table API, as only there can Python give a record both a key and a topic.
"""

from functools import partial
from typing import Any

from pyflink.table import DataTypes, Schema, StreamTableEnvironment, TableDescriptor

from sparqlwatch.connectors.kafka import MAX_RECORD_BYTES
from sparqlwatch.connectors.kafka_security import java_properties
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.operators.runtime.flink import ReadCommand

_CONSUMER = {"isolation.level": "read_committed", "fetch.max.wait.ms": "5000"}
_PRODUCER = {
    "max.request.size": str(MAX_RECORD_BYTES),
    "buffer.memory": str(2 * MAX_RECORD_BYTES),
    "batch.size": "262144",
    "linger.ms": "1",
    # Flink's default of one hour is more than brokers allow.
    "transaction.timeout.ms": "900000",
    # Less than max.block.ms: a cancelled sink that waits longer than that for a batch takes its TaskManager down.
    "delivery.timeout.ms": "45000",
    # Each commit makes the producer's next request wait this long for the broker to finish the transaction.
    "retry.backoff.ms": "10",
    # Until each of the sink's producers knows of added partitions, they send one query's events to different ones.
    "metadata.max.age.ms": "10000",
}
_CLIENT_PACKAGE, _SHADED = "org.apache.kafka.", "org.apache.flink.kafka.shaded."
"""The connector's jar renames the client's classes, such as the login modules that SASL settings name."""


class KafkaTransport:
    """Each `writer` number has uids of its own, so a new one starts without the state of the one before."""

    def __init__(self, env: Any, settings: KafkaSettings, writer: int) -> None:
        self._records = f"records{writer or ''}"
        self._tables, self._settings = StreamTableEnvironment.create(env), settings
        self._tables.get_config().set("table.exec.uid.generation", "ALWAYS")
        # One reader and one writer keep the order of commands, and of each key's records.
        self._tables.get_config().set("table.exec.resource.default-parallelism", "1")

    def commands(self) -> tuple[Any, ReadCommand]:
        schema = Schema.new_builder().column("value", DataTypes.STRING())
        schema.column_by_metadata("offset", DataTypes.BIGINT(), is_virtual=True)
        topic = self._settings.topic(Channel.COMMANDS)
        options = {
            "topic": topic,
            "format": "raw",
            # The start of the topic. Unlike `earliest-offset`, it goes to the end if Kafka has lost the stored offset.
            "scan.startup.mode": "timestamp",
            "scan.startup.timestamp-millis": "0",
        }
        self._declare("commands", schema, options, _CONSUMER)
        return self._tables.to_data_stream(self._tables.from_path("commands")), partial(_read, topic)

    def deliver(self, records: Any) -> None:
        schema = Schema.new_builder().column_by_metadata("topic", DataTypes.STRING())
        schema.column("key", DataTypes.STRING()).column("value", DataTypes.BYTES())
        options = {
            "topic-pattern": rf"\Q{self._settings.prefix}\E\.(?:{'|'.join(Channel)}|stream\..+)",
            "key.format": "raw",
            "key.fields": "key",
            "value.format": "raw",
            "value.fields-include": "EXCEPT_KEY",
            "sink.delivery-guarantee": self._settings.delivery,
            "sink.transactional-id-prefix": self._settings.prefix,
            "sink.transaction-naming-strategy": "POOLING",
        }
        self._declare(self._records, schema, options, _PRODUCER)
        statements = self._tables.create_statement_set()
        self._tables.create_temporary_view("outputs", records)
        statements.add_insert(self._records, self._tables.from_path("outputs"))
        statements.attach_as_datastream()

    def _declare(self, name: str, schema: Any, options: dict[str, str], defaults: dict[str, str]) -> None:
        properties = {"bootstrap.servers": self._settings.servers or "", **defaults, **java_properties(self._settings)}
        table = TableDescriptor.for_connector("kafka").schema(schema.build())
        for option, value in (options | {f"properties.{key}": value for key, value in properties.items()}).items():
            table.option(option, value.replace(_CLIENT_PACKAGE, _SHADED + _CLIENT_PACKAGE))
        self._tables.create_temporary_table(name, table.build())
        # Savepoints depend on these uids, which by default count the plan's nodes.
        self._tables.get_config().set("table.exec.uid.format", f"{name}-<transformation>")


def _read(topic: str, row: Any) -> tuple[str, bytes | None]:
    return f"{topic}, offset {row[1]}", None if row[0] is None else row[0].encode(errors="replace")
