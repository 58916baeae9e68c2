"""The one job graph, which serves every query in `run`, `serve` and `flink run`.

Its edges are those of `graph.py`, and docs/architecture.md draws them.
"""

from collections import defaultdict
from typing import Any, Protocol

from pyflink.common import Types
from pyflink.datastream import DataStream, KeyedStream
from pyflink.java_gateway import get_gateway

from sparqlwatch.jobs.graph import INTAKE, OPERATORS, Operator
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.registry.intake import address
from sparqlwatch.operators.runtime.flink import IntakeFunction, ReadCommand, StageFunction, record_type, side_output
from sparqlwatch.operators.runtime.host import Host
from sparqlwatch.operators.runtime.placement import KEY_GROUPS
from sparqlwatch.operators.runtime.stage import Stage
from sparqlwatch.operators.runtime.state import Backend


class Transport(Protocol):
    """Where commands come from and records go."""

    def commands(self) -> tuple[Any, ReadCommand]:
        """A stream that keeps the commands' order, and the function that reads its elements."""

    def deliver(self, records: Any) -> None: ...


def build(env: Any, transport: Transport, settings: Settings) -> None:
    env.set_max_parallelism(KEY_GROUPS)
    parallelism = env.get_parallelism()  # A transport may change the default.
    inboxes: dict[Stage, list[Any]] = defaultdict(list)
    records = []

    def connect(stream: Any, uid: str, operator: Operator) -> None:
        records.append(stream.uid(uid).name(operator.title))
        for receiver in operator.sends_to:
            inboxes[receiver].append(_messages(stream, receiver))

    source, read = transport.commands()
    intake = source.process(IntakeFunction(read, address, settings.kafka.prefix), record_type()).set_parallelism(1)
    connect(intake, "intake", INTAKE)
    for stage, operator in OPERATORS.items():
        stream = _by_key(_union(inboxes[stage])).process(StageFunction(stage, settings, _host), record_type())
        connect(stream.set_parallelism(parallelism), stage.value, operator)
    transport.deliver(_union(records))


def _host(stage: Stage, settings: Settings, state: Backend) -> Host:
    from sparqlwatch.jobs import stages  # Slow to import, and only a TaskManager needs it.

    return stages.host(stage, settings, state)


def _union(streams: list[Any]) -> Any:
    return streams[0].union(*streams[1:]) if len(streams) > 1 else streams[0]


def _messages(operator: Any, receiver: Stage) -> Any:
    """`get_side_output`, without the Python operator that PyFlink puts after it, which would reorder commands."""
    return DataStream(operator._j_data_stream.getSideOutput(side_output(receiver).get_java_output_tag()))


def _by_key(messages: Any) -> Any:
    """`key_by` for rows that are (key, value) already. PyFlink's own would add a Python operator to make them so."""
    key_type = Types.ROW([Types.STRING()]).get_java_type_info()
    keyed = messages._j_data_stream.keyBy(get_gateway().jvm.KeyByKeySelector(), key_type)
    return KeyedStream(keyed, Types.PICKLED_BYTE_ARRAY(), messages)
