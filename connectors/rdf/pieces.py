"""What the syntaxes have in common.

Each cuts its input into pieces that parse by themselves. That bounds memory, and confines an error to its piece.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import mmh3
from pyoxigraph import BlankNode, DefaultGraph, Quad

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.terms import Term

BLOCK_BYTES = 2**18
MAX_PIECE_BYTES = 64 * 2**20
MAX_DEPTH = 64
TRIPLE_TERMS = "RDF 1.2 triple terms, reified triples and annotations are not supported"
TOO_LONG = f"one statement, graph or JSON value is larger than the limit of {MAX_PIECE_BYTES // 2**20} MiB"
TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
PARSE_ERRORS = (SyntaxError, MemoryError)
"""pyoxigraph raises the second for a token that outgrows its buffer."""

_POSITION = re.compile(r"Parser error (?:at|between) line [^:]*: ")
_RANDOM_LABEL = re.compile(rb"[0-9a-f]{20,32}")
_graph_name = attrgetter("graph_name")


class Origin(NamedTuple):
    """`name` is for messages, `base` for relative IRIs, and `contexts` allows remote JSON-LD contexts by prefix.

    `by_statement` asks for a run for each statement, where the syntax has them and there is no named graph.
    The parts of input that `is_large` are parsed side by side.
    """

    name: str
    base: str | None = None
    contexts: tuple[str, ...] = ()
    by_statement: bool = False
    is_large: bool = False

    def error(self, line: int | None, cause: str) -> UserError:
        return UserError(self.describe(line, cause))

    def describe(self, line: int | None, cause: str) -> str:
        return f"{self.name}, line {line}: {cause}" if line else f"{self.name}: {cause}"


class Run(NamedTuple):
    """Consecutive triples of one graph. They are `whole` if they are one statement or document.

    `message` is the same for the runs of one document or frame.
    """

    graph: Term | None
    quads: Sequence[Quad]
    message: int = 0
    whole: bool = False


class Flaw(NamedTuple):
    """A piece that was skipped, and the graph that it seems to belong to."""

    line: int
    cause: str
    text: bytes
    graph: Term | None = None


Item: TypeAlias = Run | Flaw


class Later(NamedTuple):
    """Stands for the items of so many bytes, on which the rest of the input does not depend. `parse` can be pickled."""

    parse: Callable[[], Iterable[Item]]
    size: int


def flaw(error: Exception, text: bytes, line: int) -> Flaw:
    """For a parser's error in a piece that starts on `line`."""
    cause = _POSITION.sub("", error.args[0], count=1)[:300]
    if "utf-8" in cause.lower():
        cause += ": save the text as UTF-8"
    return Flaw(line + (getattr(error, "lineno", None) or 1) - 1, cause, text)


class Collector:
    """The quads of one piece. A long prefix or repeated term lets a small piece stand for gigabytes."""

    def __init__(self, piece_bytes: int) -> None:
        self.quads: list[Quad] = []
        self._room = 32 * 2**20 + 100 * piece_bytes

    def add(self, quads: Iterable[Quad]) -> list[Quad]:
        """Gives all so far. Raises `SyntaxError`."""
        for quad in quads:
            self._room -= len(str(quad))
            if self._room < 0:
                raise SyntaxError("written out in full, the triples pass the limit of 32 MiB plus 100 times their size")
            self.quads.append(quad)
        return self.quads


def runs(quads: Iterable[Quad], message: int = 0, whole: bool = False) -> Iterator[Run]:
    for graph, members in groupby(quads, _graph_name):
        yield Run(None if isinstance(graph, DefaultGraph) else str(graph), list(members), message, whole)


def settle_labels(quads: list[Quad], text: bytes, place: object) -> list[Quad]:
    """Replace the random labels of anonymous nodes by ones that follow from the piece and its place."""
    labels: dict[BlankNode, BlankNode] = {}
    written: set[bytes] = set()
    stem = ""

    def settle(node: Any) -> Any:
        nonlocal stem
        if not isinstance(node, BlankNode):
            return node
        if not stem:
            stem = mmh3.hash_bytes(repr(place).encode() + text).hex()[:16]
            written.update(_RANDOM_LABEL.findall(text))
        if node not in labels:
            label = node.value.encode()
            anonymous = _RANDOM_LABEL.fullmatch(label) and label not in written
            labels[node] = BlankNode(f"a{stem}n{len(labels)}") if anonymous else node
        return labels[node]

    return [
        Quad(settle(quad.subject), quad.predicate, settle(quad.object), settle(quad.graph_name))
        if "_:" in str(quad)
        else quad
        for quad in quads
    ]
