"""A named pipe, through which `run` passes on its standard input, or one query's output to another.

Guarantee: all that is written, once and in order. The stream ends when the pipe is closed.
Resume point: none, as the job of `run` is never restarted.
"""

from collections.abc import Iterator
from functools import partial

from sparqlwatch.connectors.streams.decoding import Document
from sparqlwatch.connectors.streams.endless import Arrivals, read_endless
from sparqlwatch.connectors.streams.source import Source
from sparqlwatch.model.locations import PIPE
from sparqlwatch.operators.runtime.readers import T

_PIECE_BYTES = 2**16


class Pipe(Source[T]):
    def session(self) -> None:
        path = self.stream.location.removeprefix(PIPE)
        self.title = "the standard input"
        self.send()
        with Arrivals(_pieces(path)) as arrivals:
            read_endless(self, arrivals, Document(self.title, self.title, 0))
        self.send(ended=True)


def _pieces(path: str) -> Iterator[bytes]:
    with open(path, "rb", buffering=0) as pipe:
        yield from iter(partial(pipe.read, _PIECE_BYTES), b"")
