"""Finds the lines of N-Quads that are plainly valid and canonical, many at a time. Those need no parser.

A line is plain if it is short and in ASCII, with single spaces, usual IRIs and no escapes.
"""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from sparqlwatch.connectors.rdf.pieces import Run
from sparqlwatch.model import arrays
from sparqlwatch.model.arrays import Numbers
from sparqlwatch.model.plain_quads import PlainQuads

_PATH = r"[A-Za-z0-9_/.~:=&+,;@!$()*?-]*"
_IRI = rf"<(?:https?://[A-Za-z0-9_.-]+(?:/{_PATH})?|urn:[A-Za-z0-9_:.-]+)(?:#{_PATH})?>"
_NODE = rf"(?:{_IRI}|_:[A-Za-z0-9_]+)"
# No type ends as xsd:string does, which is not canonical.
_TYPE = rf"<https?://[A-Za-z0-9_.-]+/{_PATH}(?:#{_PATH})?(?:[A-Za-fh-z0-9]|[A-Za-mo-z0-9]g|[A-Za-hj-z0-9]ng)>"
# With no `<` in a typed literal, what follows a line's last space is a whole IRI if it looks like one.
_LITERAL = rf'(?:"[ !#-\[\]-~]*"(?:@[a-z][a-z])?|"[ !#-;=-\[\]-~]*"\^\^{_TYPE})'
_LINE = rf"^{_NODE} {_IRI} (?:{_NODE}|{_LITERAL})(?: {_IRI})? \.\n$"
_LONGEST_LINE = 2**16
"""Far below what the parser can hold."""
_OTHER, _TRIPLE, _QUAD = range(3)


class Span(NamedTuple):
    """Consecutive lines, by their offsets. They have a `run` if they are plain, and are then of one graph."""

    start: int
    end: int
    lines: int
    run: Run | None


class PlainLines:
    """`data` ends with a line break. With `ahead`, its lines are checked on another core until they are wanted."""

    def __init__(self, data: bytes, ahead: bool = False) -> None:
        self.data, self._codes = data, np.frombuffer(data, np.uint8)
        self._breaks = np.flatnonzero(self._codes <= ord(" "))
        self._last_breaks = np.flatnonzero(self._codes[self._breaks] == ord("\n"))
        self._offsets = np.concatenate([[0], self._breaks[self._last_breaks] + 1])
        self._checked: Future[Numbers] | None = _threads().submit(self._check) if ahead else None

    def spans(self, graphs: bool = True, cuts: Sequence[int] = ()) -> Iterator[Span]:
        """Without `graphs`, a quad is not plain. No span reaches across one of the `cuts`."""
        is_plain = (self._checked.result() if self._checked else self._check()) & (
            np.diff(self._offsets) <= _LONGEST_LINE
        )
        ends, last_terms = self._offsets[1:], self._breaks[np.maximum(self._last_breaks - 2, 0)] + 1
        has_graph = is_plain & (np.diff(self._last_breaks, prepend=-1) > 4)
        has_graph[has_graph] = (self._codes[last_terms[has_graph]] == ord("<")) & (
            self._codes[ends[has_graph] - 4] == ord(">")
        )
        kinds = np.where(has_graph, _QUAD if graphs else _OTHER, np.where(is_plain, _TRIPLE, _OTHER))
        is_first = np.diff(kinds, prepend=-1) != 0
        if len(quads := np.flatnonzero(kinds == _QUAD)) > 1:
            bounds = np.column_stack([last_terms[quads], ends[quads]]).ravel()
            names = arrays.take(arrays.cut(self.data, bounds), np.arange(0, len(bounds), 2))
            is_first[quads[1:]] |= arrays.numbers_of(pc.not_equal(names[1:], names[:-1]))
        is_first[np.searchsorted(self._offsets, cuts)] = True
        firsts = np.append(np.flatnonzero(is_first), len(kinds))
        columns = np.diff(firsts).tolist(), kinds[firsts[:-1]].tolist(), last_terms[firsts[:-1]].tolist()
        text = self.data.decode("latin-1")
        for (start, end), lines, kind, name in zip(pairwise(self._offsets[firsts].tolist()), *columns, strict=True):
            graph = text[name : text.index(" ", name)] if kind == _QUAD else None
            yield Span(start, end, lines, Run(graph, PlainQuads(text[start:end], graph, lines)) if kind else None)

    def _check(self) -> Numbers:
        return arrays.numbers_of(pc.match_substring_regex(arrays.cut(self.data, self._offsets), _LINE))


def runs_of_each(texts: Sequence[bytes]) -> list[list[Run] | None]:
    """None for a text that has other lines too. Each ends with a line break."""
    if not texts:
        return []
    ends = np.cumsum(list(map(len, texts))).tolist()
    found: list[list[Run] | None] = []
    runs: list[Run] = []
    is_plain = True
    for span in PlainLines(b"".join(texts)).spans(cuts=ends[:-1]):
        if span.run:
            runs.append(span.run)
        else:
            is_plain = False
        if span.end == ends[len(found)]:
            found.append(runs if is_plain else None)
            runs, is_plain = [], True
    return found


@cache
def _threads() -> ThreadPoolExecutor:
    """Arrow does not hold the interpreter lock."""
    return ThreadPoolExecutor(os.cpu_count(), "check lines")
