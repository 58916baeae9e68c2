"""Text as people save it: gzipped or not, in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

Only what the bytes themselves mark is detected. Other encodings are refused, with the line, not guessed.
"""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from sparqlwatch.model.errors import UserError

MAX_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNMARKED = ((re.compile(rb"(?:[^\0]\0){2}"), "utf-16-le"), (re.compile(rb"(?:\0[^\0]){2}"), "utf-16-be"))
_XML_ENCODING = re.compile(rb"""<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")
_HEAD = 4096


def read_text(path: str | Path, limit: int = MAX_BYTES) -> str:
    """The text of a file of at most `limit` bytes after decompression, with every line ended by LF."""
    return decode_text(read_bytes(path, limit), str(path)).replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    """The decompressed bytes of a file."""
    with open_file(path) as file:
        return read_limited(decompressed(file, str(path)), str(path), limit)


def open_file(path: str | Path) -> BinaryIO:
    try:
        return open(path, "rb")
    except (OSError, ValueError) as error:
        raise UserError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def read_limited(stream: BinaryIO, name: str, limit: int) -> bytes:
    pieces: list[bytes] = []
    size = 0
    while piece := stream.read(min(2**20, limit + 1)):
        size += len(piece)
        if size > limit:
            raise UserError(f"{name}: larger than the limit of {limit:,} bytes, counted after decompression")
        pieces.append(piece)
    return b"".join(pieces)


def decode_text(data: bytes, name: str) -> str:
    """Line ends stay as they are."""
    encoding = encoding_of(data[:_HEAD], name)
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        raise UserError(f"{name}, line {line}: {undecodable(error)}") from None


def undecodable(error: UnicodeDecodeError) -> str:
    return f"the byte 0x{error.object[error.start]:02X} is not valid {error.encoding.upper()}: save the text as UTF-8"


def encoding_of(head: bytes, name: str) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for pattern, encoding in _UNMARKED:
        if pattern.match(head):
            return encoding
    if declared := _XML_ENCODING.match(head):
        try:
            encoding = codecs.lookup(declared[1].decode()).name
            # A declaration that could be read as ASCII is wrong if it names UTF-16, say.
            return encoding if b"<?xml ".decode(encoding, "replace") == "<?xml " else "utf-8"
        except (LookupError, UnicodeError):
            raise UserError(f"{name}, line 1: unknown encoding {declared[1].decode()!r}") from None
    return "utf-8"


def peek(stream: BinaryIO) -> tuple[bytes, BinaryIO]:
    """The first bytes of a stream, and the stream from its start. It may be a pipe."""
    head = stream.read(_HEAD)
    if isinstance(stream, io.BytesIO):
        stream.seek(-len(head), io.SEEK_CUR)
        return head, stream
    return head, rewound(head, stream)


def rewound(head: bytes, rest: BinaryIO) -> BinaryIO:
    return _buffered(_Rewound(head, rest))


def joined(pieces: Iterator[bytes]) -> BinaryIO:
    return _buffered(_Joined(pieces))


def watched(stream: BinaryIO, on_read: Callable[[int], None]) -> BinaryIO:
    """The stream, which reports the size of each piece that is read from it."""
    return _buffered(_Watched(stream, on_read))


def decompressed(stream: BinaryIO, name: str, failures: list[UserError] | None = None) -> BinaryIO:
    """With `failures`, damage ends the stream and is put there, so that what came before it can still be read."""
    head, stream = peek(stream)
    return _buffered(_Gunzipped(stream, name), failures) if head.startswith(b"\x1f\x8b") else stream


def as_utf8(stream: BinaryIO, name: str) -> BinaryIO:
    """The same text in UTF-8 with no mark. Text that claims to be UTF-8 is left for its reader to check."""
    head, stream = peek(stream)
    encoding = encoding_of(head, name)
    if encoding == "utf-8-sig":
        stream.read(len(codecs.BOM_UTF8))
    return stream if encoding.startswith("utf-8") else _buffered(_Transcoded(stream, encoding, name))


class _Filter(io.RawIOBase):
    """A stream of the pieces that `piece` gives, up to the first empty one."""

    failures: list[UserError] | None = None
    _rest = memoryview(b"")

    def piece(self) -> bytes:
        raise NotImplementedError

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            rest = self._rest or memoryview(b"" if self.failures else self.piece())
        except UserError as error:
            if self.failures is None:
                raise
            self.failures.append(error)
            return 0
        size = min(len(buffer), len(rest))
        buffer[:size] = rest[:size]
        self._rest = rest[size:]
        return size


def _buffered(raw: _Filter, failures: list[UserError] | None = None) -> BinaryIO:
    raw.failures = failures
    return cast(BinaryIO, io.BufferedReader(raw))


class _Rewound(_Filter):
    def __init__(self, head: bytes, stream: BinaryIO) -> None:
        self._rest, self._stream = memoryview(head), stream

    def piece(self) -> bytes:
        return self._stream.read(2**16)


class _Joined(_Filter):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces

    def piece(self) -> bytes:
        return next(self._pieces, b"")


class _Watched(_Filter):
    def __init__(self, stream: BinaryIO, on_read: Callable[[int], None]) -> None:
        self._stream, self._on_read = stream, on_read

    def piece(self) -> bytes:
        data = self._stream.read(2**16)
        self._on_read(len(data))
        return data


class _Gunzipped(_Filter):
    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._file, self._name = gzip.GzipFile(fileobj=stream, mode="rb"), name

    def piece(self) -> bytes:
        try:
            return self._file.read1(2**16)
        except (OSError, EOFError, zlib.error) as error:
            raise UserError(f"{self._name}: the gzip data is damaged or cut short ({error})") from None


class _Transcoded(_Filter):
    def __init__(self, stream: BinaryIO, encoding: str, name: str) -> None:
        self._stream, self._name, self._line = stream, name, 1
        self._decoder = codecs.getincrementaldecoder(encoding)()

    def piece(self) -> bytes:
        data = self._stream.read(2**16)
        try:
            text = self._decoder.decode(data, len(data) < 2**16)
        except UnicodeDecodeError as error:
            line = self._line + error.object[: error.start].count(b"\n")
            raise UserError(f"{self._name}, line {line}: {undecodable(error)}") from None
        self._line += text.count("\n")
        return text.encode()
