"""What `run` has told of one query, so that a later run goes on from there.

Invariant: an event is on the disk before it is told, and is told again until that has been noted. So a run that is
killed may repeat an event, with the same `seq`, and loses none.

The file is JSON Lines: a header with the format's version, the result as one event, and then later events and notes.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.jobs.files import replace_durably
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import Event
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.service.fold import OutOfStep, Result

VERSION = 1
OUTPUT = ""
"""The reader that is the standard output. The others are destinations, by name."""
_SLACK_BYTES = 2**16
_MOST_UNTOLD = 1000
"""A reader that is so many events behind gets the result in their place."""


class _Line(Struct, omit_defaults=True):
    version: int | None = None
    epoch: str | None = None
    result: Event | None = None
    event: list[Event] | None = None
    """Its parts. It is part of the `result` already, unless its `seq` is higher."""
    told: dict[str, int] | None = None


class Told:
    """With no `folder`, nothing is kept. `epoch` is that of the first run."""

    def __init__(self, folder: Path | None, query: str, epoch: str) -> None:
        self._path = folder and folder / "results" / f"{quote(query, safe='')[:100]}-{fingerprint(query)[:8]}.jsonl"
        self.result, self.epoch, self.is_stale = Result(), epoch, False
        self._last: Event | None = None
        self._events: list[list[Event]] = []
        self._told: dict[str, int] = {}
        self._written = self._appended = 0
        if self._path and self._path.exists():
            self._load(self._path)

    def keep_readers(self, readers: Iterable[str]) -> None:
        """One that is new gets the result, if there is one."""
        self._told = {
            reader: self._told.get(reader, -1 if self.result.ready else self.result.seq) for reader in readers
        }
        self._rewrite()

    def add(self, parts: list[Event]) -> None:
        """Gives them the next numbers."""
        parts = [
            replace(part, seq=self.result.seq + place, epoch=part.epoch and self.epoch)
            for place, part in enumerate(parts, 1)
        ]
        self._apply(parts)
        self._append(_Line(event=parts))

    def untold(self, reader: str) -> list[list[Event]]:
        told = self._told[reader]
        events = [parts for parts in self._events if parts[-1].seq > told]
        is_whole = told == self.result.seq or (events and events[0][0].seq == told + 1)
        return events if is_whole or not self.result.ready else [[self._snapshot()]]

    def note_told(self, reader: str) -> None:
        if self._told[reader] != self.result.seq:
            self._told[reader] = self.result.seq
            self._append(_Line(told=self._told))
        oldest = min(self._told.values())
        self._events = [parts for parts in self._events if parts[-1].seq > oldest][-_MOST_UNTOLD:]
        if self._appended > self._written + _SLACK_BYTES:
            self._rewrite()

    def _apply(self, parts: list[Event]) -> None:
        for part in parts if parts[-1].seq > self.result.seq else ():
            self.result.apply(part)
            self._last, self.is_stale = part, part.state == "stale" if part.state else self.is_stale
        self._events.append(parts)

    def _snapshot(self) -> Event:
        assert self._last
        blank = replace(self._last, kind="snapshot", state=None, source=None, message=None)
        return replace(blank, removed=[], added=self.result.entries)

    def _load(self, path: Path) -> None:
        """A last line with no end was being written when the run was killed, and has not been told."""
        try:
            first, *lines = path.read_bytes().split(b"\n")[:-1]
            if (header := msgspec.json.decode(first, type=_Line)).version != VERSION:
                raise UserError(f"{path} has format version {header.version}, and this release reads {VERSION}")
            self.epoch = header.epoch or self.epoch
            for line in map(msgspec.json.Decoder(_Line).decode, lines):
                if line.result:
                    self._apply([line.result])
                    self._events.clear()
                if line.event:
                    self._apply(line.event)
                self._told = self._told if line.told is None else line.told
        except (ValueError, OutOfStep) as error:
            raise UserError(
                f"{path} is damaged ({error}): delete it, and the next run prints the whole result"
            ) from None

    def _rewrite(self) -> None:
        if self._path:
            state = self._last and (
                replace(self._snapshot(), state="stale" if self.is_stale else None) if self.result.ready else self._last
            )
            lines = [
                _Line(VERSION, self.epoch),
                _Line(result=state, told=self._told),
                *(_Line(event=e) for e in self._events),
            ]
            self._path.parent.mkdir(exist_ok=True)
            replace_durably(self._path, content := msgspec.json.Encoder().encode_lines(lines))
            self._written, self._appended = len(content), 0

    def _append(self, line: _Line) -> None:
        if self._path:
            with self._path.open("ab") as file:
                self._appended += file.write(msgspec.json.encode(line) + b"\n")
                file.flush()
                os.fsync(file.fileno())
