"""The named pipes by which a command gives its job the standard input, and the streams that its own queries make."""

import os
import queue
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Self

from msgspec.structs import replace

from sparqlwatch.cli.inputs import QueryText
from sparqlwatch.model.locations import PIPE, STANDARD_INPUT
from sparqlwatch.model.options import Options
from sparqlwatch.model.output_streams import flow_of, refuse_cycles
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.settings import Settings
from sparqlwatch.query.parser import parse
from sparqlwatch.query.planner import output_stream

_PIECE_BYTES = 2**16


class Pipes:
    def __init__(self) -> None:
        self._folder: str | None = None
        self._standard_input = ""
        self._locations: dict[str, str] = {}
        """By the IRI of a query's stream."""
        self._queues: dict[str, queue.SimpleQueue[bytes]] = {}
        self._writers: dict[str, str] = {}
        """The stream of each query that has not ended."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def note_output(self, query: QueryText, options: Options, settings: Settings) -> None:
        """Make a pipe for the stream that the query makes, if it makes one."""
        if "register" in query.text.lower() and not options.verbatim:
            with query.blamed():
                stream = output_stream(parse(query.text, options.base, options.endpoint, settings.polling))
            if stream and stream not in self._locations:
                self._locations[stream] = self._make()

    def located(self, options: Options) -> Options:
        """With a pipe in place of `-`, and for each stream that a query makes and the options do not name."""
        streams = {name: self._input(place) for name, place in options.stream.items()}
        return replace(
            options, stream=self._locations | streams, changes=options.changes and self._input(options.changes)
        )

    def connect(self, registrations: Sequence[Registration]) -> None:
        writers = [each for each in registrations if each.output_stream in self._locations]
        refuse_cycles(flow_of(each, self._locations[each.output_stream or ""]) for each in writers)
        self._writers = {each.query: each.output_stream or "" for each in writers}
        read = {stream.location for each in registrations for stream in each.plan.streams}
        for stream, location in self._locations.items():
            if location in read:
                self._queues[stream] = queue.SimpleQueue()
                _pour(iter(self._queues[stream].get, b""), location)

    def write(self, stream: str, record: bytes) -> None:
        if stream in self._queues:
            self._queues[stream].put(record)

    def end(self, query: str) -> None:
        """A stream ends with the last query that writes it."""
        if (stream := self._writers.pop(query, None)) and stream not in self._writers.values():
            self.write(stream, b"")

    def _input(self, place: str) -> str:
        if place == STANDARD_INPUT and not self._standard_input:
            self._standard_input = self._make()
            _pour(iter(partial(os.read, sys.stdin.fileno(), _PIECE_BYTES), b""), self._standard_input)
        return self._standard_input if place == STANDARD_INPUT else place

    def _make(self) -> str:
        self._folder = self._folder or tempfile.mkdtemp(prefix="sparqlwatch-pipes-")
        path = os.path.join(self._folder, str(len(os.listdir(self._folder))))
        os.mkfifo(path, 0o600)
        return PIPE + path


def _pour(pieces: Iterable[bytes], location: str) -> None:
    def work() -> None:
        with suppress(OSError), open(location.removeprefix(PIPE), "wb") as pipe:
            for piece in pieces:
                pipe.write(piece)
                pipe.flush()

    threading.Thread(target=work, daemon=True).start()
