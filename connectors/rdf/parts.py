"""The parts of a large file, parsed side by side and given in their order.

Law: the items are the same wherever their pieces are parsed.

A parser's quads are Python objects, so threads would only wait for the interpreter. Each core gets a process instead,
which sends the quads back as text. It ends when its socket closes, and so never outlives the reader.
"""

import copyreg
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from typing import Any, NamedTuple, TypeAlias

from pyoxigraph import RdfFormat

from sparqlwatch.connectors.rdf.pieces import Item, Later, Origin, Run
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.plain_quads import PlainQuads

LARGE_BYTES = 2 * 2**20
"""A smaller file is read before the processes have started."""
_PART_BYTES, _PART_TRIPLES = 2**18, 10_000
_FEW_BYTES = 2**14
"""A part with less to parse is not worth sending."""
_MOST_PROCESSES = 8
_LENGTH_BYTES = 8

_Part: TypeAlias = list[Item | Later]


class _Parsed(NamedTuple):
    items: list[Item]
    error: UserError | None = None


def parsed(entries: Iterator[Item | Later], origin: Origin) -> Iterator[Item]:
    processes = min(len(os.sched_getaffinity(0)), _MOST_PROCESSES) if origin.is_large else 1
    return parsed_here(entries) if processes == 1 else _side_by_side(entries, origin, processes)


def parsed_here(entries: Iterable[Item | Later]) -> Iterator[Item]:
    return _in_place(entries, _here)


def serve() -> None:
    """The main function of a process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with socket.socket(fileno=0) as connection:
        try:
            while True:
                _send(connection, list(map(_whole, _receive(connection))))
        except (EOFError, ConnectionError):
            return


def _here(later: Later) -> Iterable[Item]:
    return later.parse()


def _in_place(entries: Iterable[Item | Later], items_of: Callable[[Later], Iterable[Item]]) -> Iterator[Item]:
    for entry in entries:
        if isinstance(entry, Later):
            yield from items_of(entry)
        else:
            yield entry


def _side_by_side(entries: Iterator[Item | Later], origin: Origin, most: int) -> Iterator[Item]:
    """A process gets its next part as soon as its last is back, before that one's items are given."""
    waiting: deque[tuple[_Part, _Process | None]] = deque()
    idle: list[_Process] = []
    parts, failure = _parts(entries), None
    with ExitStack() as stack:

        def read_ahead() -> None:
            nonlocal failure
            try:
                while len(waiting) < most and (part := next(parts, None)):
                    pieces, process = [entry for entry in part if isinstance(entry, Later)], None
                    if sum(piece.size for piece in pieces) >= _FEW_BYTES:
                        process = idle.pop() if idle else stack.enter_context(closing(_Process(origin)))
                        process.send(pieces)
                    waiting.append((part, process))
            except (UserError, OSError) as error:
                failure = error

        read_ahead()
        while waiting:
            part, process = waiting.popleft()
            items_of = process.receive() if process else _here
            idle += [process] if process else []
            if not failure:
                read_ahead()
            yield from _in_place(part, items_of)
    if failure:
        raise failure


def _parts(entries: Iterator[Item | Later]) -> Iterator[_Part]:
    """What was read before an error is a part too."""
    part: _Part = []
    size = triples = 0
    try:
        for entry in entries:
            part.append(entry)
            size += entry.size if isinstance(entry, Later) else 0
            triples += len(entry.quads) if isinstance(entry, Run) else 1
            if size >= _PART_BYTES or triples >= _PART_TRIPLES:
                yield part
                part, size, triples = [], 0, 0
    except (UserError, OSError):
        yield from [part] if part else []
        raise
    yield from [part] if part else []


class _Process:
    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._connection, other = socket.socketpair()
        with other:
            command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
            variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            self._process = subprocess.Popen(command, stdin=other.fileno(), stdout=subprocess.DEVNULL, env=variables)

    def send(self, pieces: list[Later]) -> None:
        with suppress(ConnectionError):  # `receive` tells, in its turn.
            _send(self._connection, pieces)

    def receive(self) -> Callable[[Later], Iterator[Item]]:
        """Gives the items of each piece that was sent, in turn."""
        try:
            results: Iterator[_Parsed] = iter(_receive(self._connection))
        except (EOFError, ConnectionError):
            raise self._origin.error(None, "a process that parses it has ended, perhaps for lack of memory") from None

        def items_of(_: Later) -> Iterator[Item]:
            items, error = next(results)
            yield from items
            if error:
                raise error

        return items_of

    def close(self) -> None:
        self._connection.close()
        self._process.kill()
        self._process.wait()


def _whole(later: Later) -> _Parsed:
    items: list[Item] = []
    try:
        items += map(_as_text, later.parse())
    except UserError as error:
        return _Parsed(items, error)
    return _Parsed(items)


def _as_text(item: Item) -> Item:
    if not isinstance(item, Run):
        return item
    text = "".join([f"{quad} .\n" for quad in item.quads])
    return item._replace(quads=PlainQuads(text, item.graph, len(item.quads)))


def _syntax_named(media_type: str) -> RdfFormat:
    syntax = RdfFormat.from_media_type(media_type)
    assert syntax
    return syntax


copyreg.pickle(RdfFormat, lambda syntax: (_syntax_named, (syntax.media_type,)))


def _send(connection: socket.socket, value: object) -> None:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    connection.sendall(len(data).to_bytes(_LENGTH_BYTES) + data)


def _receive(connection: socket.socket) -> Any:
    return pickle.loads(_exactly(connection, int.from_bytes(_exactly(connection, _LENGTH_BYTES))))


def _exactly(connection: socket.socket, count: int) -> bytes:
    """In one system call where it can, as each gives up the interpreter."""
    data = b""
    while len(data) < count:
        if not (more := connection.recv(count - len(data), socket.MSG_WAITALL)):
            raise EOFError
        data += more
    return data
