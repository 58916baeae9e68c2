"""The prober: holds back the rows of an operand that some builder has no key for.

Invariant: the operand is the rows passed on plus the rows held, and a held row waits at one prefilter, under a key that
the prefilter's builder does not have. So no held row is part of a result.

Held rows are not stored. The operand is a window's, which has them all, and loads them again after a recovery.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

import msgspec

from sparqlwatch.model.rows import Rows, ZSet
from sparqlwatch.operators.bloom.builder import Builder, keys_of
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.stage import Context

_SAMPLE = 4
_encode = msgspec.msgpack.Encoder().encode


@dataclass(eq=False, slots=True)
class ActivePrefilter:
    """One `Prefilter` of the plan, which is the `number`-th. The tallies are of the present step."""

    number: int
    builder: Builder
    columns: tuple[int, ...]
    waiting: dict[str, ZSet] = field(default_factory=dict)
    tested: int = 0
    stopped: int = 0
    released: int = 0


@dataclass(slots=True)
class Accuracy:
    """Probes of keys that the builder did not have, and how many of them its filters accepted."""

    absent: int = 0
    accepted: int = 0


class Prober:
    def __init__(self, context: Context, prefilters: list[ActivePrefilter], accuracy: Accuracy) -> None:
        self.prefilters, self._context, self._accuracy = prefilters, context, accuracy

    def apply(self, rows: AnyRows, replace: bool, freed: Iterable[tuple[ActivePrefilter, Iterable[str]]]) -> Rows:
        """Take a change of the operand, or all its rows, and the keys that may pass now. Give the rows to join."""
        if replace:
            for prefilter in self.prefilters:
                prefilter.waiting.clear()
        released = [entry for prefilter, keys in freed for entry in self._release(prefilter, keys)]
        additions = [entry for entry in rows if entry[1] > 0] + released
        removals = [entry for entry in rows if entry[1] < 0]
        for prefilter in self.prefilters:
            additions = additions and self._hold(prefilter, additions)
        for prefilter in self.prefilters:
            if removals and prefilter.waiting:
                removals = _cancel(prefilter, removals)
        passed = additions + removals
        if saved := len(rows) - len(passed):
            sample = list(islice(rows or released, _SAMPLE))
            self._context.count("bloom_rows_saved", saved)
            self._context.count("bloom_bytes_saved", saved * len(_encode(sample)) // len(sample))
        return passed

    def _probe(self, prefilter: ActivePrefilter, keys: list[str]) -> set[str]:
        """The keys that the filters accept. They have no false negatives, so only absent keys need the test."""
        distinct = set(keys)
        absent = distinct.difference(prefilter.builder.counts)
        mistaken = prefilter.builder.filters.select(absent)
        self._context.count("bloom_probes", len(distinct))
        self._accuracy.absent += len(absent)
        if mistaken:
            self._accuracy.accepted += len(mistaken)
            self._context.count("bloom_false_positives", len(mistaken))
        return (distinct - absent) | mistaken

    def _hold(self, prefilter: ActivePrefilter, rows: Rows) -> Rows:
        """Give the rows whose key is accepted. The others wait."""
        keys = keys_of(rows, prefilter.columns)
        accepted, waiting, passed = self._probe(prefilter, keys), prefilter.waiting, []
        for key, (row, weight) in zip(keys, rows, strict=True):
            if key in accepted:
                passed.append((row, weight))
            elif (group := waiting.get(key)) is None:
                waiting[key] = {row: weight}
            else:
                group[row] = group.get(row, 0) + weight
        prefilter.tested += len(rows)
        prefilter.stopped += len(rows) - len(passed)
        return passed

    def _release(self, prefilter: ActivePrefilter, keys: Iterable[str]) -> Rows:
        rows = [entry for key in keys if key in prefilter.waiting for entry in prefilter.waiting.pop(key).items()]
        prefilter.released += len(rows)
        return rows


def _cancel(prefilter: ActivePrefilter, removals: Rows) -> Rows:
    """Take removals out of the waiting rows. Give those that remain."""
    waiting, remaining = prefilter.waiting, []
    for key, (row, weight) in zip(keys_of(removals, prefilter.columns), removals, strict=True):
        if (group := waiting.get(key)) is None:
            remaining.append((row, weight))
        elif (copies := group.pop(row, 0) + weight) > 0:
            group[row] = copies
        else:
            if copies:
                remaining.append((row, copies))
            if not group:
                del waiting[key]
    return remaining
