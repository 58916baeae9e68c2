"""Commands and records for a job with no Kafka, exchanged with the process that started it (`embedded.py`).

Guarantee: both keep their order and are never replayed, so the job does not restart after a failure. A command
is a file in a private folder, announced by its name on a loopback socket. Records go to a Unix socket there.
"""

import socket
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
from pyflink.common import Types
from pyflink.datastream import DataStream, MapFunction, SinkFunction

from sparqlwatch.operators.runtime.flink import ReadCommand
from sparqlwatch.operators.runtime.interpreter import tune_thread


class LocalTransport:
    def __init__(self, env: Any, folder: Path, port: int) -> None:
        self._env, self._folder, self._port = env, folder, port

    def commands(self) -> tuple[Any, ReadCommand]:
        names = DataStream(self._env._j_stream_execution_environment.socketTextStream("127.0.0.1", self._port))
        return names.uid("commands").name("Commands"), partial(_read, self._folder)

    def deliver(self, records: Any) -> None:
        written = records.map(_Writer(self._folder), Types.BOOLEAN()).set_parallelism(1).uid("write").name("Print")
        nowhere = SinkFunction("org.apache.flink.streaming.api.functions.sink.legacy.DiscardingSink")
        written.add_sink(nowhere).set_parallelism(1).uid("records").name("Done")


def _read(folder: Path, name: str) -> tuple[str, bytes]:
    file = folder / f"{int(name)}.command"
    record = file.read_bytes()
    file.unlink()
    return f"command {name}", record


class _Writer(MapFunction):  # type: ignore[misc]
    """Each record is its length in four bytes, then (topic, key, value) in MessagePack."""

    def __init__(self, folder: Path) -> None:
        self._path = str(folder / "records")

    def open(self, runtime_context: Any) -> None:
        tune_thread()
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(self._path)

    def map(self, value: Any) -> bool:
        record = msgspec.msgpack.encode((value[0], value[1], value[2]))
        self._socket.sendall(len(record).to_bytes(4) + record)
        return True
