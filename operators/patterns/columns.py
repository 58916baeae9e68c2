"""The triples of many events as Arrow columns over their text. None becomes a Python object."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlwatch.model import arrays
from sparqlwatch.model.arrays import Numbers, Texts
from sparqlwatch.model.plain_quads import plain
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import XSD, Term, literal
from sparqlwatch.model.times import format_instant

Lines: TypeAlias = Numbers
"""Numbers of triples, in rising order."""

SUBJECT, PREDICATE, OBJECT, GRAPH, TIME, MILLISECONDS, TOKEN, NOTHING = range(8)
"""The places of a triple. Those from its graph to its provenance token are of its event."""
_PARTS = 6
"""Of a line: each term, and what follows it."""


class Columns:
    """The triples are numbered through all the events. `token` gives an event's provenance."""

    def __init__(self, events: Sequence[StreamEvent], token: Callable[[StreamEvent], str] = repr) -> None:
        self._events, self._token = events, token
        quads = [plain(event.quads) for event in events]
        sizes = list(map(len, quads))
        self._ends = np.array(list(accumulate(sizes)), np.int64)
        data = "".join([each.text for each in quads]).encode()
        self._has_blanks = b"_" in data and b"_:" in data  # A search for one byte is ten times as fast.
        codes = np.frombuffer(data, np.uint8)
        breaks = np.flatnonzero(codes <= ord(" "))
        line_ends = np.flatnonzero(codes[breaks] == ord("\n"))
        firsts = np.concatenate([[0], line_ends + 1])[:-1]
        offsets = np.zeros(_PARTS * len(line_ends) + 1, np.int64)
        offsets[1::_PARTS], offsets[3::_PARTS] = breaks[firsts], breaks[firsts + 1]
        offsets[2::_PARTS], offsets[4::_PARTS] = offsets[1::_PARTS] + 1, offsets[3::_PARTS] + 1
        offsets[_PARTS::_PARTS] = breaks[line_ends] + 1
        offsets[5::_PARTS] = offsets[_PARTS::_PARTS] - np.repeat([len(each.ending.encode()) for each in quads], sizes)
        self._parts = arrays.cut(data, offsets)
        self.all: Lines = np.arange(len(line_ends))

    def by_term(self, place: int, terms: Sequence[Term], lines: Lines) -> Iterator[tuple[Term, Lines]]:
        """Those of the lines that have each of these terms in that place."""
        if not terms:
            return
        numbers = self._numbers(place, terms, lines)
        found = np.flatnonzero(numbers >= 0)
        found = found[np.argsort(numbers[found], kind="stable")]
        present, starts = np.unique(numbers[found], return_index=True)
        lines = lines[found]
        for number, (start, end) in zip(present.tolist(), pairwise([*starts.tolist(), len(lines)]), strict=True):
            yield terms[number], lines[start:end]

    def having(self, place: int, term: Term, lines: Lines) -> Lines:
        return lines[self._numbers(place, [term], lines) >= 0]

    def alike(self, place: int, other: int, lines: Lines) -> Lines:
        """Those with one term in both places."""
        _, codes = self.coded(lines, np.tile([place, other], (len(lines), 1)))
        return lines[np.flatnonzero(codes[:, 0] == codes[:, 1])]

    def coded(self, lines: Lines, places: Numbers) -> tuple[Texts, Numbers]:
        """`places` has a row for each line. Gives the distinct terms there, and a like matrix of their numbers."""
        codes, lines = np.zeros(places.shape, np.int32), np.broadcast_to(lines[:, None], places.shape)
        wanted = places != NOTHING
        encoded = pc.dictionary_encode(self._terms(lines[wanted], places[wanted]))
        codes[wanted] = arrays.numbers_of(encoded.indices)
        return encoded.dictionary, codes

    def _terms(self, lines: Numbers, places: Numbers) -> Texts:
        """Blank nodes are local to their event."""
        terms = arrays.take(self._parts, _PARTS * lines + 2 * np.minimum(places, OBJECT))
        is_blank = arrays.numbers_of(pc.starts_with(terms, "_")) & (places < GRAPH) if self._has_blanks else None
        if not ((places >= GRAPH).any() or (is_blank is not None and is_blank.any())):
            return terms
        events, chosen, more = np.searchsorted(self._ends, lines, "right"), np.arange(len(lines)), list[Term]()
        for place, spell in (
            (GRAPH, _name),
            (TIME, time_term),
            (MILLISECONDS, milliseconds_term),
            (TOKEN, self._token),
        ):
            used, numbers = np.unique(events[places == place], return_inverse=True)
            chosen[places == place] = len(lines) + len(more) + numbers
            more += [spell(self._events[event]) for event in used.tolist()]
        if is_blank is not None and len(blanks := np.flatnonzero(is_blank)):
            labels = arrays.joined(arrays.take(terms, blanks)).decode().split("\n")
            chosen[blanks] = len(lines) + len(more) + np.arange(len(blanks))
            more += [self._events[n].localise(label) for n, label in zip(events[blanks].tolist(), labels, strict=True)]
        return arrays.take(pa.concat_arrays([terms, arrays.texts_of(more)]), chosen)

    def _numbers(self, place: int, terms: Collection[Term], lines: Lines) -> Numbers:
        """Of each line's term among these, or else -1."""
        if place == GRAPH:
            column = self._terms(lines, np.full(len(lines), GRAPH))
        else:
            column = arrays.take(self._parts, _PARTS * lines + 2 * place)
        return arrays.numbers_of(pc.index_in(column, value_set=arrays.texts_of(terms)))


def time_term(event: StreamEvent) -> Term:
    return literal(format_instant(event.time), XSD + "dateTime")


def milliseconds_term(event: StreamEvent) -> Term:
    return literal(str(event.time), XSD + "integer")


def _name(event: StreamEvent) -> Term:
    return event.name
