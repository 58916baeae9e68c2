"""The prober: holds back the rows of a feed that some builder has no key for.

Invariant: the feed is the rows passed on plus the rows held, and a held row waits at one gate, under a key that
the gate's builder does not have. So no held row is part of a result.

Held rows are not stored. The feed is a window's, which has them all, and loads them again after a recovery.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from sparqlwatch.model.rows import Rows, ZSet
from sparqlwatch.operators.bloom.builder import Builder, keys_of
from sparqlwatch.operators.runtime.stage import Context

_SAMPLE = 4
_encode = msgspec.msgpack.Encoder().encode


@dataclass(eq=False, slots=True)
class Gate:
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
    def __init__(self, context: Context, gates: list[Gate], accuracy: Accuracy) -> None:
        self.gates, self._context, self._accuracy = gates, context, accuracy

    def apply(self, rows: Rows, replace: bool, freed: Iterable[tuple[Gate, Iterable[str]]]) -> Rows:
        """Take a change of the feed (or all its rows) and the keys that may pass now. Give what the join must get."""
        if replace:
            for gate in self.gates:
                gate.waiting.clear()
        released = [entry for gate, keys in freed for entry in self._release(gate, keys)]
        additions = [entry for entry in rows if entry[1] > 0] + released
        removals = [entry for entry in rows if entry[1] < 0]
        for gate in self.gates:
            additions = additions and self._hold(gate, additions)
        for gate in self.gates:
            if removals and gate.waiting:
                removals = _cancel(gate, removals)
        passed = additions + removals
        if saved := len(rows) - len(passed):
            sample = (rows or released)[:_SAMPLE]
            self._context.count("bloom_rows_saved", saved)
            self._context.count("bloom_bytes_saved", saved * len(_encode(sample)) // len(sample))
        return passed

    def _probe(self, gate: Gate, keys: list[str]) -> set[str]:
        """The keys that the filters accept. They have no false negatives, so only absent keys need the test."""
        distinct = set(keys)
        absent = distinct.difference(gate.builder.counts)
        mistaken = gate.builder.filters.select(absent)
        self._context.count("bloom_probes", len(distinct))
        self._accuracy.absent += len(absent)
        if mistaken:
            self._accuracy.accepted += len(mistaken)
            self._context.count("bloom_false_positives", len(mistaken))
        return (distinct - absent) | mistaken

    def _hold(self, gate: Gate, rows: Rows) -> Rows:
        """Give the rows whose key is accepted. The others wait."""
        keys = keys_of(rows, gate.columns)
        accepted, waiting, passed = self._probe(gate, keys), gate.waiting, []
        for key, (row, weight) in zip(keys, rows, strict=True):
            if key in accepted:
                passed.append((row, weight))
            elif (group := waiting.get(key)) is None:
                waiting[key] = {row: weight}
            else:
                group[row] = group.get(row, 0) + weight
        gate.tested += len(rows)
        gate.stopped += len(rows) - len(passed)
        return passed

    def _release(self, gate: Gate, keys: Iterable[str]) -> Rows:
        rows = [entry for key in keys if key in gate.waiting for entry in gate.waiting.pop(key).items()]
        gate.released += len(rows)
        return rows


def _cancel(gate: Gate, removals: Rows) -> Rows:
    """Take removals out of the waiting rows. Give those that remain."""
    waiting, remaining = gate.waiting, []
    for key, (row, weight) in zip(keys_of(removals, gate.columns), removals, strict=True):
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
