"""The rows of one operand that a prober holds back, as the hashes of their keys.

Invariant: for each held row there is a builder whose present filters all reject it. So it is part of no result.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sparqlwatch.model.arrays import Numbers
from sparqlwatch.operators.bloom.filter import Filter
from sparqlwatch.operators.bloom.messages import ProbeOf
from sparqlwatch.operators.patterns.coded import CodedRows


class Held:
    """A row is known by its batch and its place there. It stays accepted by a builder that has accepted it once."""

    def __init__(self, probes: list[ProbeOf]) -> None:
        self.probes = probes
        self._batches, self._places = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._hashes = [np.zeros(0, np.uint64) for _ in probes]
        self._accepted = [np.zeros(0, bool) for _ in probes]

    def __len__(self) -> int:
        return len(self._places)

    def add(self, batch: int, rows: CodedRows, passed: Numbers) -> None:
        """Those of a batch's rows that have not `passed`."""
        span = rows.spans.get(self.probes[0].operand, slice(0, 0))
        own = np.flatnonzero(~passed[span])
        self._batches = np.concatenate([self._batches, np.full(len(own), batch)])
        self._places = np.concatenate([self._places, span.start + own])
        for number, probe in enumerate(self.probes):
            hashes = rows.key_hashes(probe.operand, probe.columns)[own]
            self._hashes[number] = np.concatenate([self._hashes[number], hashes])
            self._accepted[number] = np.concatenate([self._accepted[number], np.zeros(len(own), bool)])

    def test(self, first: int, filters: Sequence[Iterable[Filter]]) -> None:
        """The rows from the `first` on, against some filters of each builder."""
        for probe, hashes, accepted in zip(self.probes, self._hashes, self._accepted, strict=True):
            for each in filters[probe.builder]:
                accepted[first:] |= each.accepts(hashes[first:])

    def release(self, forget: list[int]) -> Mapping[int, Numbers]:
        """Gives by their batch the places of the rows that every builder accepts. It drops those, and some batches."""
        passes = np.logical_and.reduce(self._accepted)
        batches, places = self._batches[passes], self._places[passes]
        starts = np.flatnonzero(np.diff(batches, prepend=-1))
        if forget or len(places):
            kept = np.flatnonzero(~(passes | np.isin(self._batches, forget)))
            self._batches, self._places = self._batches[kept], self._places[kept]
            self._hashes, self._accepted = ([each[kept] for each in own] for own in (self._hashes, self._accepted))
        return dict(zip(batches[starts].tolist(), np.split(places, starts[1:]), strict=False))
