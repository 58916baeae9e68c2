"""The job on a Flink cluster of its own, with no Kafka and no stored state. See `local_transport.py`."""

import itertools
import queue
import shutil
import socket
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import msgspec

from sparqlwatch.jobs import launcher
from sparqlwatch.jobs.certificate import Certificate
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.processes import free_port
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model import commands
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Settings

Record = tuple[Channel | None, str, bytes | None]
"""With no channel, it is an event of the stream whose IRI is the key."""

_decode = msgspec.msgpack.Decoder(tuple[str, str, bytes | None]).decode


class EmbeddedJob:
    """Commands may be sent at once. A caller that is slow to `receive` slows the job down, and loses nothing."""

    def __init__(self, settings: Settings, parallelism: int = 1) -> None:
        self._settings, self._parallelism = settings, parallelism
        self._channels = {settings.kafka.topic(channel): channel for channel in Channel}
        self._numbers = itertools.count()
        self._lock = threading.Lock()
        self._announcements: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._records: queue.Queue[Record] = queue.Queue(256)
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._folder = Path(tempfile.mkdtemp(prefix="sparqlwatch-", dir=_short_temp_dir()))
            stack.callback(shutil.rmtree, self._folder, ignore_errors=True)
            inlet = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            outlet = stack.enter_context(socket.create_server(str(self._folder / "records"), family=socket.AF_UNIX))
            port, certificate = free_port(), Certificate(self._folder)
            self.api = FlinkApi(f"https://127.0.0.1:{port}", certificate.client_context())
            options = {
                **certificate.flink_options(),
                "parallelism.default": self._parallelism,
                "rest.bind-port": port,
                "restart-strategy.type": "none",
                "state.backend.type": "hashmap",
                "execution.checkpointing.interval": "1min",
                "execution.checkpointing.min-pause": "1min",
                "execution.checkpointing.dir": (self._folder / "checkpoints").as_uri(),
            }
            arguments = ["--local", str(self._folder), str(inlet.getsockname()[1])]
            self._flink = launcher.launch("local", self._folder, self._settings, options, arguments)
            self.pid = self._flink.pid
            stack.callback(self._flink.stop, grace=0)
            stack.callback(self._closed.set)
            stack.callback(self._announcements.put, None)
            threading.Thread(target=self._announce, args=(inlet,), daemon=True).start()
            threading.Thread(target=self._collect, args=(outlet,), daemon=True).start()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def send(self, command: commands.Command) -> None:
        self._spool(commands.encode(command))

    def receive(self, timeout: float) -> Record | None:
        """The next record, or None if none came in time. Raises `JobError` if Flink has stopped."""
        try:
            return self._records.get(timeout=timeout)
        except queue.Empty:
            if not self._flink.alive():
                raise JobError(f"Flink stopped: {launcher.failure(self._flink)}") from None
            return None

    def _spool(self, record: bytes) -> None:
        with self._lock:
            number = next(self._numbers)
            (self._folder / f"{number}.command").write_bytes(record)
            self._announcements.put(number)

    def _announce(self, inlet: socket.socket) -> None:
        with suppress(OSError), inlet.accept()[0] as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (number := self._announcements.get()) is not None:
                connection.sendall(b"%d\n" % number)

    def _collect(self, outlet: socket.socket) -> None:
        with (
            suppress(OSError, msgspec.DecodeError),
            outlet.accept()[0] as connection,
            connection.makefile("rb") as file,
        ):
            while header := file.read(4):
                topic, key, value = _decode(file.read(int.from_bytes(header)))
                if self._channels.get(topic) is Channel.COMMANDS and value:
                    self._spool(value)
                else:
                    self._hand_over((self._channels.get(topic), key, value))

    def _hand_over(self, record: Record) -> None:
        while not self._closed.is_set():
            with suppress(queue.Full):
                return self._records.put(record, timeout=0.2)
        return None


def _short_temp_dir() -> str:
    """The path of a Unix socket may have only about 100 bytes."""
    return tempfile.gettempdir() if len(tempfile.gettempdirb()) <= 70 else "/tmp"
