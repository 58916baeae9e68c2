"""The prober: holds back the rows of a feed that some builder has no key for.

Invariant: the feed is the rows passed on plus the rows held, and a held row waits at one gate, under a key that
the gate's builder does not have. So no held row is part of a result.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import msgspec

from sparqlwatch.model.rows import Row, Rows, ZSet, consolidate, negate
from sparqlwatch.operators.bloom.builder import Builder, keys_of
from sparqlwatch.operators.journal import Journal
from sparqlwatch.operators.stage import Context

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
    def __init__(self, context: Context, feed: str, gates: list[Gate], accuracy: Accuracy) -> None:
        self.gates, self._context, self._accuracy = gates, context, accuracy
        self._journal = Journal(context.store, f"bloom-held:{feed}")
        self._size = 0
        rows = list(self._journal.load().items())
        for gate in gates:
            keys = keys_of(rows, gate.columns)
            rows = self._hold(gate, rows, keys, gate.builder.counts.keys() & keys, [])
            gate.stopped = 0

    def apply(self, rows: Rows, replace: bool, freed: Iterable[tuple[Gate, Iterable[str]]]) -> Rows:
        """Take a change of the feed (or all its rows) and the keys that may pass now. Give what the join must get."""
        if replace:
            self.clear()
        if len(dict(rows)) < len(rows):
            rows = list(consolidate(rows).items())
        cancelled: Rows = []
        removals = [entry for entry in rows if entry[1] < 0]
        for gate in self.gates:
            if removals and gate.waiting:
                removals = self._cancel(gate, removals, cancelled)
        released = [entry for gate, keys in freed for entry in self._release(gate, keys)]
        additions = [entry for entry in rows if entry[1] > 0] + released
        held: Rows = []
        for gate in self.gates:
            if additions:
                keys = keys_of(additions, gate.columns)
                additions = self._hold(gate, additions, keys, self._probe(gate, keys), held)
        withheld = cancelled + held
        if withheld or released:
            self._journal.append(withheld + negate(released), self._size, self._contents)
            self._context.count("bloom_rows_saved", len(withheld) - len(released))
            self._context.count("bloom_bytes_saved", len(_encode(withheld)) - len(_encode(released)))
        return removals + additions

    def clear(self) -> None:
        for gate in self.gates:
            gate.waiting.clear()
        self._size = 0
        self._journal.clear()

    def _probe(self, gate: Gate, keys: list[str]) -> set[str]:
        """The keys that the filters accept. They have no false negatives, so only absent keys need the test."""
        distinct = set(keys)
        absent = distinct.difference(gate.builder.counts)
        mistaken = gate.builder.filters.select(absent)
        gate.tested += len(keys)
        self._context.count("bloom_probes", len(distinct))
        self._accuracy.absent += len(absent)
        if mistaken:
            self._accuracy.accepted += len(mistaken)
            self._context.count("bloom_false_positives", len(mistaken))
        return (distinct - absent) | mistaken

    def _hold(self, gate: Gate, rows: Rows, keys: list[str], accepted: set[str], held: Rows) -> Rows:
        """Give the rows whose key is accepted. The others wait, and are added to `held`."""
        waiting, passed, repeated = gate.waiting, [], 0
        for key, entry in zip(keys, rows, strict=True):
            if key in accepted:
                passed.append(entry)
                continue
            held.append(entry)
            row, weight = entry
            group = waiting.get(key)
            if group is None:
                waiting[key] = {row: weight}
            elif row in group:
                group[row] += weight
                repeated += 1
            else:
                group[row] = weight
        gate.stopped += len(rows) - len(passed)
        self._size += len(rows) - len(passed) - repeated
        return passed

    def _cancel(self, gate: Gate, removals: Rows, cancelled: Rows) -> Rows:
        """Take removals out of the waiting rows, adding them to `cancelled`. Give those that remain."""
        waiting, remaining = gate.waiting, []
        for key, (row, weight) in zip(keys_of(removals, gate.columns), removals, strict=True):
            group = waiting.get(key)
            if group is None or not (copies := group.pop(row, 0)):
                remaining.append((row, weight))
            elif copies + weight > 0:
                group[row] = copies + weight
                cancelled.append((row, weight))
            else:
                self._size -= 1
                cancelled.append((row, -copies))
                if copies + weight:
                    remaining.append((row, copies + weight))
                if not group:
                    del waiting[key]
        return remaining

    def _release(self, gate: Gate, keys: Iterable[str]) -> Rows:
        rows = [entry for key in keys if key in gate.waiting for entry in gate.waiting.pop(key).items()]
        gate.released += len(rows)
        self._size -= len(rows)
        return rows

    def _contents(self) -> Iterator[tuple[Row, int]]:
        return (entry for gate in self.gates for group in gate.waiting.values() for entry in group.items())
