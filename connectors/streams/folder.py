"""A folder that gains files, and a single file of changes.

Guarantee: each file once, those that are there together in the order of their names. One that is replaced or grows is
read again from its start.
Resume point: the files that have been read and are still there, and the number of items read of the next.
Failure: a file of a folder that cannot be read any further is a dead letter. A missing folder is an outage.
"""

import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from msgspec import Struct

from sparqlwatch.connectors import text
from sparqlwatch.connectors.streams.background import UnreachableError
from sparqlwatch.connectors.streams.decoding import Document
from sparqlwatch.connectors.streams.source import Source
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.operators.runtime.readers import T

_Stamp: TypeAlias = tuple[int, int]
"""A file's size, and when it was written in nanoseconds."""
_UNFINISHED = re.compile(
    r"\A(?:\.|~\$)|(?:\.(?:tmp|temp|part|partial|crdownload|swp)|~)\Z|\A(?:thumbs.db|desktop.ini)\Z"
)
_REST_FOR_EACH_SCAN = 10
"""Listing a large folder takes at most a tenth of the time."""


class _Place(Struct, array_like=True):
    done: dict[bytes, _Stamp] = {}
    current: tuple[bytes, _Stamp, int] | None = None


class SingleFile(Source[T]):
    def session(self) -> None:
        self.place = self.stored_place(int) or 0
        path = Path(self.stream.location)
        with text.open_file(path) as file:
            self.send()
            items = self.decoder.document(file, Document(str(path), str(path), 0, path.as_uri()))
            for number in self.add_document(items, self.place):
                self.place = number
        self.send(ended=True)


class Folder(Source[T]):
    place: _Place

    def session(self) -> None:
        self.place, before = self.place or self.stored_place(_Place) or _Place(), dict[bytes, _Stamp]()
        while True:
            began, found = time.monotonic(), self._scan()
            pause = max(self.idle_seconds, (time.monotonic() - began) * _REST_FOR_EACH_SCAN)
            done = {name: stamp for name, stamp in self.place.done.items() if name in found}
            has_moved, self.place.done = len(done) < len(self.place.done) or not self.started, done
            waiting = sorted((name for name, stamp in found.items() if done.get(name) != stamp), key=self._order)
            for name in waiting:
                if before.get(name) != found[name]:
                    break  # It may still be being written, and those after it must wait for it.
                self._read(name, found[name])
                has_moved = True
            is_whole = all(done.get(name) == stamp for name, stamp in found.items())
            if is_whole and self.stream.until is not None:
                return self.send(ended=True)
            if has_moved:
                self.send()
            before = found
            self.rest(pause)

    def _order(self, name: bytes) -> tuple[bool, list[bytes | int]]:
        """A file that has been begun goes first, and `10.ttl` comes after `9.ttl`."""
        parts = [int(part) if place % 2 else part for place, part in enumerate(re.split(rb"([0-9]+)", name))]
        return not (self.place.current and self.place.current[0] == name), parts

    def _scan(self) -> dict[bytes, _Stamp]:
        root = os.fsencode(self.stream.location)
        try:
            return {entry.path.removeprefix(root): stamp for entry, stamp in _files(root)}
        except OSError as error:
            raise UnreachableError(error.strerror or str(error)) from None

    def _read(self, name: bytes, stamp: _Stamp) -> None:
        place, path = self.place, Path(self.stream.location, os.fsdecode(name))
        shown = os.fsencode(path).decode(errors="replace")
        skip = place.current[2] if place.current and place.current[:2] == (name, stamp) else 0
        try:
            with text.open_file(path) as file:
                document = Document(shown, f"{shown} {stamp}", stamp[1] // 1_000_000, path.as_uri())
                items: Iterator[T | Rejected] = self.decoder.document(file, document) if stamp[0] else iter(())
                for number in self.add_document(items, skip):
                    place.current = name, stamp, number
        except (UserError, OSError) as error:
            self.add(self.decoder.lose(0, os.fsencode(str(error)).decode(errors="replace")))
        place.current, place.done[name] = None, stamp


def _files(folder: bytes) -> Iterator[tuple[os.DirEntry[bytes], _Stamp]]:
    """Links to folders are not followed."""
    with os.scandir(folder) as entries:
        for entry in entries:
            if _UNFINISHED.search(os.fsdecode(entry.name).lower()):
                continue
            try:
                if entry.is_dir(follow_symlinks=False):
                    yield from _files(entry.path)
                elif entry.is_file():
                    yield entry, (entry.stat().st_size, entry.stat().st_mtime_ns)
            except FileNotFoundError:
                continue
