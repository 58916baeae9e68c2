"""Text that has no end in sight, such as the standard input, read as a series of documents.

A document ends where its writer pauses between two statements. Input that comes without a pause is thus read just as
a file is. Prefixes hold from one document to the next.
"""

import queue
import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, Self, cast

from sparqlwatch.connectors.streams.decoding import Document
from sparqlwatch.connectors.streams.source import Source, now_ms
from sparqlwatch.connectors.text import encoding_of, joined
from sparqlwatch.model.errors import UserError

_PAUSE, _SHORT_PAUSE, _OLD_SECONDS = 0.1, 0.003, 1.0
"""Once a document is old, a short pause ends it, so that a steady writer's events do not wait."""
_BUFFER_BYTES = 512
"""A writer that has written a multiple of this has probably filled its buffer, and may be anywhere in an event."""
_MOST_DIRECTIVES = 1000
_BRACKET = re.compile(rb"""\"(?:[^"\\\n]++|\\.)*+"|'(?:[^'\\\n]++|\\.)*+'|<[^<>\s]*+>|#.*|([{}\[\]])""")
_DIRECTIVE = re.compile(rb"(?im)(?:^|(?<=\. ))[ \t]*@?(prefix\s+[^\s:]*:|base)\s*(<[^<>\s]*>)")
_ONLY_DIRECTIVES = re.compile(rb"(?i)(?:\s++|#.*+|@?(?:prefix\s+[^\s:]*:|base)\s*<[^<>\s]*>(?:\s*\.)?)*+")
_STATEMENT_END = re.compile(rb'(?:[.}\]]|\}\s*;|\AT[CA])\s*(?:#[^"<>]*)?\Z')


class Arrivals:
    """The pieces of an iterator that waits for them, taken by a thread of their own."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._queue: queue.Queue[bytes | Exception] = queue.Queue(16)
        self._closed, self._held, self._last = threading.Event(), list[bytes](), cast(bytes | Exception | None, None)
        threading.Thread(target=self._take, args=(pieces,), name="wait for input", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()

    def get(self, seconds: float) -> bytes | None:
        """Empty at the end, and None if nothing came in time. Raises what the iterator raised."""
        if self._held:
            return self._held.pop()
        try:
            piece = self._queue.get(timeout=seconds) if self._last is None else self._last
        except queue.Empty:
            return None
        if isinstance(piece, Exception) or not piece:
            self._last = piece
        if isinstance(piece, Exception):
            raise piece
        return piece

    def put_back(self, piece: bytes) -> None:
        self._held += [piece] if piece else []

    def _take(self, pieces: Iterator[bytes]) -> None:
        try:
            for piece in pieces:
                if not self._offer(piece):
                    return
            self._offer(b"")
        except Exception as error:
            self._offer(error)

    def _offer(self, piece: bytes | Exception) -> bool:
        while not self._closed.is_set():
            with suppress(queue.Full):
                self._queue.put(piece, timeout=0.2)
                return True
        return False


def read_endless(source: Source[Any], arrivals: Arrivals, like: Document) -> None:
    """To the end of the arrivals. If nothing can be read of the first document, that is a `UserError`."""
    text, is_first = _Text(source, arrivals), True
    while content := text.next_document():
        source.count += 1
        document = like._replace(identity=f"{like.identity} {source.count}", time=now_ms())
        try:
            for _ in source.add_document(source.decoder.document(content, document)):
                is_first = False
        except UserError as error:
            if is_first:
                raise
            source.add(source.decoder.lose(0, str(error)))
        source.send()


class _Text:
    def __init__(self, source: Source[Any], arrivals: Arrivals) -> None:
        self._source, self._arrivals = source, arrivals
        self._directives: dict[bytes, bytes] = {}
        self._unfinished, self._size, self._depth = b"", 0, 0
        self._is_plain = self._is_at_end = True
        self._pieces: Iterator[bytes] = iter(())

    def next_document(self) -> BinaryIO | None:
        for _ in self._pieces:
            pass
        while (piece := self._arrivals.get(self._source.idle_seconds)) != b"":
            if piece is None:
                self._source.idle()
                continue
            directives = b"".join(b"%s %s " % pair for pair in self._directives.items())
            is_json = piece.lstrip()[:1] in (b"{", b"[") and piece.lstrip()[1:].lstrip()[:1] in (b'"', b"{", b"")
            self._note(piece)
            if self._is_plain and not self._unfinished and _ONLY_DIRECTIVES.fullmatch(piece):
                continue
            self._pieces = self._up_to_a_pause(piece if is_json else directives + piece)
            return joined(self._pieces)
        return None

    def _up_to_a_pause(self, first: bytes) -> Iterator[bytes]:
        began = time.monotonic()
        yield first
        while True:
            may_end = self._is_plain and self._is_at_end and not (self._unfinished or self._depth)
            pause = _PAUSE if time.monotonic() < began + _OLD_SECONDS else _SHORT_PAUSE
            piece = self._arrivals.get(pause if may_end and self._size % _BUFFER_BYTES else self._source.idle_seconds)
            if piece == b"" or (piece is None and may_end):
                return
            if piece is None:
                self._source.idle()
            else:
                self._note(piece)
                yield piece

    def _note(self, piece: bytes) -> None:
        """Follow the brackets and directives of whole lines. Compressed text and UTF-16 are one document."""
        if not self._size:
            self._is_plain = piece[:2] != b"\x1f\x8b" and encoding_of(piece, "").startswith("utf-8")
        self._size += len(piece)
        if not self._is_plain:
            return
        lines, end, rest = piece.rpartition(b"\n")
        if not end:
            self._unfinished = (self._unfinished + rest)[: 2**20]
            return
        lines, self._unfinished = (self._unfinished + lines).removeprefix(b"\xef\xbb\xbf"), rest
        if any(bracket in lines for bracket in b"{}[]"):
            brackets = b"".join(_BRACKET.findall(lines))
            self._depth = max(0, self._depth + 2 * (brackets.count(b"{") + brackets.count(b"[")) - len(brackets))
        if b"prefix" in (lower := lines.lower()) or b"base" in lower:
            for name, value in _DIRECTIVE.findall(lines) if len(self._directives) < _MOST_DIRECTIVES else ():
                self._directives[b" ".join([name.split()[0].upper(), *name.split()[1:]])] = value
        for line in reversed(lines[-4096:].splitlines()):
            if (line := line.strip()) and not line.startswith(b"#"):
                self._is_at_end = bool(_STATEMENT_END.search(line))
                break
