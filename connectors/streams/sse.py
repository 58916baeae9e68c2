"""The event stream format of server-sent events, as the HTML standard defines it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_LINE_END = re.compile(rb"\r\n?|\n")
_KEEPING_ALIVE = {b"ping", b"heartbeat", b"keepalive", b"keep-alive"}


class ServerEvent(NamedTuple):
    """`data` is None if it was too large. `last_id` may be that of an earlier event."""

    data: bytes | None
    last_id: bytes


class EventStream:
    """`retry` is the pause, in milliseconds, that the server wants before a new connection."""

    def __init__(self, last_id: bytes, limit: int) -> None:
        self.retry: int | None = None
        self._id, self._limit = last_id, limit
        self._line, self._type, self._data = bytearray(), b"", list[bytes]()
        self._size, self._is_first, self._after_return = 0, True, False

    def add(self, piece: bytes) -> Iterator[ServerEvent]:
        """Each blank line gives an event, which may have no data. One that is cut off is never given."""
        skipped, self._after_return = self._after_return and piece[:1] == b"\n", piece[-1:] == b"\r"
        *ends, rest = _LINE_END.split(piece[skipped:])
        for end in ends:
            line, self._line = bytes(self._line + end), bytearray()
            line, self._is_first = line.removeprefix(b"\xef\xbb\xbf") if self._is_first else line, False
            if line:
                self._take(*line.partition(b":")[::2])
                continue
            data = b"" if self._type in _KEEPING_ALIVE else b"\n".join(self._data)
            yield ServerEvent(data if self._size <= self._limit else None, self._id)
            self._type, self._data, self._size = b"", [], 0
        if len(self._line) <= self._limit + len(b"data: "):
            self._line += rest

    def _take(self, field: bytes, value: bytes) -> None:
        value = value.removeprefix(b" ")
        if field == b"data":
            self._size += len(value)
            self._data += [value] if self._size <= self._limit else []
        elif field == b"event":
            self._type = value
        elif field == b"id" and b"\0" not in value:
            self._id = value
        elif field == b"retry" and value.isdigit() and len(value) < 10:
            self.retry = int(value)
