"""The rows that a batch of events gives to some operands, as small integers and one dictionary of their terms.

They travel and are stored so, and become Python objects only in the bucket that joins them. A dictionary goes when its
batch has left the window.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import mmh3
import numpy as np
from msgspec import Struct

from sparqlwatch.model import arrays
from sparqlwatch.model.arrays import Numbers, Texts
from sparqlwatch.model.plan import Operand
from sparqlwatch.model.rows import Row

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Section(NamedTuple):
    """So many `rows` are an operand's. They go to the bucket of their column `key`, or else to all."""

    operand: str
    width: int
    key: int | None
    rows: int


class CodedRows(Struct, array_like=True, dict=True):
    """The rows of the sections in turn, and within each in the order of their triples.

    `terms` has one on each line. `codes` is a matrix of int32 as wide as the widest section, and `lines` has the number
    of each row's triple in the batch.
    """

    sections: list[Section]
    terms: bytes
    codes: bytes
    lines: bytes

    @classmethod
    def of(cls, sections: list[Section], terms: Texts, codes: Numbers, lines: Numbers) -> Self:
        return cls(sections, arrays.joined(terms), codes.astype(np.int32).tobytes(), lines.astype(np.int32).tobytes())

    @classmethod
    def of_rows(cls, rows: Mapping[Operand, Sequence[tuple[int, Row]]]) -> Self:
        """Each operand has some, each with its line."""
        sections = [Section(operand.id, len(own[0][1]), operand.key, len(own)) for operand, own in rows.items()]
        entries, terms = [entry for own in rows.values() for entry in own], dict[str, int]()
        codes = np.zeros((len(entries), max((section.width for section in sections), default=0)), np.int32)
        for place, (_, row) in enumerate(entries):
            codes[place, : len(row)] = [terms.setdefault(term or "", len(terms)) for term in row]
        return cls.of(sections, arrays.texts_of(terms), codes, np.array([line for line, _ in entries]))

    def __len__(self) -> int:
        return len(self.lines) // 4

    @property
    def size(self) -> int:
        """In bytes."""
        return len(self.terms) + len(self.codes) + len(self.lines)

    @cached_property
    def spans(self) -> dict[str, slice]:
        ends = accumulate(section.rows for section in self.sections)
        return {each.operand: slice(end - each.rows, end) for each, end in zip(self.sections, ends, strict=True)}

    def decoded(self) -> Iterator[tuple[str, list[int], list[Row]]]:
        """Each operand, with the lines of its rows and the rows."""
        terms = np.array(self.terms.decode().split("\n"), object)
        columns, lines = terms[self._matrix().T].tolist(), np.frombuffer(self.lines, np.int32).tolist()
        for section, span in zip(self.sections, self.spans.values(), strict=True):
            rows = list(zip(*[column[span] for column in columns[: section.width]], strict=True))
            yield section.operand, lines[span], rows if section.width else [()] * section.rows

    def only(self, places: Numbers) -> "CodedRows":
        """The rows in these places, which rise, with no other terms than theirs."""
        if len(places) == len(self):
            return self
        counts = np.diff(np.searchsorted(places, [0, *(span.stop for span in self.spans.values())])).tolist()
        sections = [each._replace(rows=count) for each, count in zip(self.sections, counts, strict=True) if count]
        codes = self._matrix()[places, : max((each.width for each in sections), default=0)]
        used, renumbered = np.unique(codes, return_inverse=True)
        lines = np.frombuffer(self.lines, np.int32)[places]
        return CodedRows.of(sections, arrays.take(self._terms, used), renumbered, lines)

    def dealt(self, buckets: int) -> list["CodedRows"]:
        """Each bucket's share. A key has the same bucket as in a polled operand."""
        if buckets == 1 or not self:
            return [self] * buckets
        keys = np.repeat([-1 if s.key is None else s.key for s in self.sections], [s.rows for s in self.sections])
        keyed, owners = np.flatnonzero(keys >= 0), np.full(len(self), -1)
        used, places = np.unique(self._matrix()[keyed, keys[keyed]], return_inverse=True)
        owners[keyed] = (np.array(list(map(mmh3.hash, self._texts(used))), np.int64) % buckets)[places]
        return [self.only(np.flatnonzero((owners == bucket) | (owners < 0))) for bucket in range(buckets)]

    def key_hashes(self, operand: str, columns: Sequence[int]) -> Numbers:
        """As `hash_keys`, for the rows of one operand."""
        codes = self._matrix()[self.spans.get(operand, slice(0)), :]
        if not len(codes):
            return np.zeros(0, np.uint64)
        used, places = np.unique(codes[:, columns], return_inverse=True)
        return _combined(_hashes(self._texts(used))[places.reshape(-1, len(columns))])

    @cached_property
    def _terms(self) -> Texts:
        return arrays.separated(self.terms)

    def _texts(self, codes: Numbers) -> list[bytes]:
        return arrays.joined(arrays.take(self._terms, codes)).split(b"\n")[: len(codes)]

    def _matrix(self) -> Numbers:
        width = max((section.width for section in self.sections), default=0)
        return np.frombuffer(self.codes, np.int32).reshape(len(self), width)


def hash_keys(rows: Sequence[Row], columns: Sequence[int]) -> Numbers:
    """64 bits for the values that each row has in these columns."""
    texts = [(row[column] or "").encode() for row in rows for column in columns]
    return _combined(_hashes(texts).reshape(-1, len(columns)))


def _hashes(texts: list[bytes]) -> Numbers:
    return np.frombuffer(b"".join(map(mmh3.mmh3_x64_128_digest, texts)), "<u8")[::2]


def _combined(hashes: Numbers) -> Numbers:
    total = hashes[:, 0]
    for column in hashes.T[1:]:
        total = total * _MIXER + column
    return total
