"""The triples of many events as Arrow columns over their text. Only those that are asked for become Python objects."""

from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlwatch.model.plain_quads import lines_of
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import Term

Lines: TypeAlias = "np.ndarray[Any, np.dtype[np.int64]]"
"""Numbers of triples, in rising order."""

SUBJECT, PREDICATE, OBJECT = range(3)
_PARTS = 6
"""Of a line: each term, and what follows it."""


class Columns:
    """The triples are numbered through all the events. `starts` has each event's first number, and then their count."""

    def __init__(self, events: Sequence[StreamEvent]) -> None:
        self._events, sizes = events, [len(event.quads) for event in events]
        self.starts = [0, *accumulate(sizes)]
        texts = [lines_of(event.quads) for event in events]
        data = "".join([text for text, _ in texts]).encode()
        self._has_blanks = b"_" in data and b"_:" in data  # A search for one byte is ten times as fast.
        codes = np.frombuffer(data, np.uint8)
        breaks = np.flatnonzero(codes <= ord(" "))
        line_ends = np.flatnonzero(codes[breaks] == ord("\n"))
        firsts = np.concatenate([[0], line_ends + 1])[:-1]
        offsets = np.zeros(_PARTS * len(line_ends) + 1, np.int64)
        offsets[1::_PARTS], offsets[3::_PARTS] = breaks[firsts], breaks[firsts + 1]
        offsets[2::_PARTS], offsets[4::_PARTS] = offsets[1::_PARTS] + 1, offsets[3::_PARTS] + 1
        offsets[_PARTS::_PARTS] = breaks[line_ends] + 1
        offsets[5::_PARTS] = offsets[_PARTS::_PARTS] - np.repeat([len(ending) for _, ending in texts], sizes)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
        self._parts = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
        self.all: Lines = np.arange(len(line_ends))

    def by_term(self, place: int, terms: Sequence[Term], lines: Lines) -> Iterator[tuple[Term, Lines]]:
        """Those of the lines that have each of these terms in that place."""
        numbers = self._numbers(place, terms, lines)
        found = np.flatnonzero(numbers >= 0)
        found = found[np.argsort(numbers[found], kind="stable")]
        present, starts = np.unique(numbers[found], return_index=True)
        return zip([terms[number] for number in present], np.split(lines[found], starts[1:]), strict=False)

    def having(self, place: int, terms: Collection[Term], lines: Lines) -> Lines:
        found: Lines = lines[self._numbers(place, terms, lines) >= 0]
        return found

    def quads(self, lines: Lines, predicate: Term | None) -> list[tuple[Term, Term, Term, Term, int]]:
        """Each with its event's name and its number. Blank nodes are local to their event."""
        events = [self._events[n] for n in (np.searchsorted(self.starts, lines, "right") - 1).tolist()]
        subjects, objects = (self._terms(place, lines) for place in (SUBJECT, OBJECT))
        if self._has_blanks:
            subjects, objects = (
                [event.localise(term) if term[0] == "_" else term for term, event in zip(terms, events, strict=True)]
                for terms in (subjects, objects)
            )
        predicates = [predicate] * len(lines) if predicate else self._terms(PREDICATE, lines)
        return list(zip(subjects, predicates, objects, [event.name for event in events], lines.tolist(), strict=True))

    def _column(self, place: int, lines: Lines) -> Any:
        return self._parts.take(_PARTS * lines + 2 * place)

    def _terms(self, place: int, lines: Lines) -> list[Term]:
        terms: list[Term] = self._column(place, lines).to_numpy(zero_copy_only=False).tolist()
        return terms

    def _numbers(self, place: int, terms: Collection[Term], lines: Lines) -> Lines:
        """Of each line's term among these, or else -1."""
        wanted = pa.array(list(terms), pa.large_string())
        numbers: Lines = pc.index_in(self._column(place, lines), value_set=wanted).fill_null(-1).to_numpy()
        return numbers
