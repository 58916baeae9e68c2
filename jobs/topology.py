"""The one job graph, which serves every query in `run`, `serve` and `flink run`.

Its edges are the `sends_to` of `stages.py`, and docs/architecture.md draws them.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Protocol

from pyflink.common import Types
from pyflink.datastream import DataStream, KeyedStream
from pyflink.java_gateway import get_gateway

from sparqlwatch.jobs.stages import INTAKE_SENDS_TO, STAGES, host
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.registry.intake import address
from sparqlwatch.operators.runtime.flink import IntakeFunction, ReadCommand, StageFunction, record_type, side_output
from sparqlwatch.operators.runtime.placement import KEY_GROUPS
from sparqlwatch.operators.runtime.stage import Stage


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

    def connect(operator: Any, uid: str, title: str, receivers: Iterable[Stage]) -> None:
        records.append(operator.uid(uid).name(title))
        for receiver in receivers:
            inboxes[receiver].append(_messages(operator, receiver))

    source, read = transport.commands()
    intake = source.process(IntakeFunction(read, address, settings.kafka.prefix), record_type()).set_parallelism(1)
    connect(intake, "intake", "Read commands", INTAKE_SENDS_TO)
    for stage, wiring in STAGES.items():
        operator = _by_key(_union(inboxes[stage])).process(StageFunction(stage, settings, host), record_type())
        connect(operator.set_parallelism(parallelism), stage.value, wiring.title, wiring.sends_to)
    transport.deliver(_union(records))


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
