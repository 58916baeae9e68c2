"""Events on standard output, each whole or not at all: tables on a terminal, and JSON Lines otherwise."""

import sys

import msgspec
from msgspec import Struct

from sparqlwatch.cli import console
from sparqlwatch.cli.stopping import Stopper
from sparqlwatch.cli.tables import event_table
from sparqlwatch.model.events import Kind, State, decode_event


class Header(Struct):
    query: str
    kind: Kind
    last: bool
    state: State | None = None
    source: str | None = None
    message: str | None = None


read_header = msgspec.json.Decoder(Header).decode


class Printer:
    def __init__(self, format: str | None, stopper: Stopper) -> None:
        self._terminal = sys.stdout.isatty()
        self.tables = format == "table" or (format is None and self._terminal)
        self._stopper = stopper
        self._parts: dict[str, list[bytes]] = {}
        stopper.when_output_closes()

    def print(self, message: bytes) -> Header:
        header = read_header(message)
        self._parts.setdefault(header.query, []).append(message)
        if header.last:
            text = self._render(self._parts.pop(header.query))
            with self._stopper.postponed():
                console.write(text)
        return header

    def _render(self, parts: list[bytes]) -> bytes:
        if self.tables:
            return event_table([decode_event(part) for part in parts], console.has_colour()).encode()
        if self._terminal:
            parts = [console.harmless(part.decode()).encode() for part in parts]
        return b"\n".join(parts) + b"\n"
