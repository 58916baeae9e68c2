"""Partitioning: deals a family's rows out to its buckets by their key, and spreads the keys that are hot.

Invariant: after each step, the buckets hold every row exactly where `_deal` puts it. A key's rows share one
bucket. For a hot key, the rows of one spreadable position go anywhere and all its other rows go everywhere,
so each result row still arises in exactly one bucket. Rows move in the step in which their key changes state.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import mmh3
import msgspec

from sparqlwatch.model.plan import Operand
from sparqlwatch.model.rows import Row, Rows, ZSet, consolidate, negate
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.packed import AnyRows, packed
from sparqlwatch.operators.runtime.stage import Context

Key: TypeAlias = Term | None
Share: TypeAlias = tuple[dict[str, AnyRows], dict[str, AnyRows]]
"""One bucket's changes and loads."""
Hot: TypeAlias = dict[Key, int]
"""The position that is spread, for each hot key."""

OPERANDS, ROWS, HOT = "partition-feeds", "partition-rows:", "partition-hot"
_COOLING = 2
"""A hot key cools once it is this many times below what made it hot, so that it does not flap."""
_encode = msgspec.msgpack.Encoder().encode


class _Held:
    """The rows of one keyed operand, kept so that they can move."""

    __slots__ = ("column", "journal", "operand", "rows")

    def __init__(self, context: Context, operand: Operand) -> None:
        assert operand.key is not None
        self.operand, self.column = operand, operand.key
        self.journal = Journal(context.store, ROWS + operand.id)
        self.rows: ZSet = {}


class Partitioner:
    """With `spreadable` false, which says that no operand of the family is, it only hashes and keeps no state."""

    def __init__(self, context: Context, buckets: int, spreadable: bool = True) -> None:
        self._context, self._buckets, self._adaptive = context, buckets, spreadable
        self._held: dict[str, _Held] = {}
        self._sizes: defaultdict[int, dict[Key, int]] = defaultdict(dict)
        """How many distinct rows each key has, by position."""
        self._spreadable: set[int] = set()
        self._total = 0
        self._hot: Hot = dict(context.store.get(HOT, "", list[tuple[Key, int]]) or ())
        operand: Operand
        for _, operand in context.store.items(OPERANDS, Operand):
            held = self._held[operand.id] = _Held(context, operand)
            self._count(held, held.journal.load().items())
        if self._hot:
            context.gauge("hot_keys", len(self._hot))

    def split(
        self, operands: Mapping[str, Operand], changes: dict[str, AnyRows], loads: dict[str, AnyRows]
    ) -> list[Share]:
        """Each bucket's share of one atomic step. An empty load of an operand that is not in `operands` drops it."""
        if self._buckets == 1:
            return [(changes, loads)]
        changes = {name: rows for name, rows in changes.items() if rows and name not in loads}
        before = self._hot
        if self._adaptive:
            self._observe(operands, changes, loads)
        shares: list[Share] = [({}, {}) for _ in range(self._buckets)]
        for name, rows in changes.items():
            for (share, _), part in zip(shares, self._deal(operands[name], rows, before), strict=True):
                if part:
                    share[name] = part
        for name, rows in loads.items():
            parts = self._deal(operands[name], rows, self._hot) if rows else [rows] * self._buckets
            for (_, share), part in zip(shares, parts, strict=True):
                share[name] = part
        if self._hot is not before:
            self._migrate(before, shares, loads)
        return shares

    def _deal(self, operand: Operand, rows: AnyRows, hot: Hot) -> list[AnyRows]:
        column, buckets = operand.key, self._buckets
        if column is None:
            return [rows] * buckets
        parts: list[Rows] = [[] for _ in range(buckets)]
        digest = mmh3.hash
        for entry in rows:
            key = entry[0][column]
            if key not in hot:
                parts[digest(key or "") % buckets].append(entry)
            elif hot[key] == operand.position:
                parts[digest(_encode(entry[0])) % buckets].append(entry)
            else:
                for part in parts:
                    part.append(entry)
        return [packed(part) for part in parts]

    def _migrate(self, before: Hot, shares: Sequence[Share], loads: dict[str, AnyRows]) -> None:
        """One pass over all rows. A key changes state only after a fixed share of them has changed."""
        moved = {key for key, _ in before.items() ^ self._hot.items()}
        for name, held in self._held.items():
            rows = [] if name in loads else [entry for entry in held.rows.items() if entry[0][held.column] in moved]
            if not rows:
                continue
            old, new = self._deal(held.operand, negate(rows), before), self._deal(held.operand, rows, self._hot)
            for (share, _), leaving, arriving in zip(shares, old, new, strict=True):
                if net := consolidate([*share.pop(name, ()), *leaving, *arriving]):
                    share[name] = packed(net.items())
            self._context.count("hot_key_rows_moved", len(rows))

    def _observe(self, operands: Mapping[str, Operand], changes: dict[str, AnyRows], loads: dict[str, AnyRows]) -> None:
        grown: set[Key] = set()
        for name in [name for name in loads if name in self._held]:
            self._record(self._held[name].operand, negate(self._held[name].rows.items()))
        for name, rows in (changes | loads).items():
            if rows and operands[name].key is not None:
                grown.update(self._record(operands[name], rows))
        hot = self._choose(grown)
        if hot != self._hot:
            self._hot = hot
            self._context.gauge("hot_keys", len(hot))
            if hot:
                self._context.store.put(HOT, "", list(hot.items()))
            else:
                self._context.store.delete(HOT, "")

    def _record(self, operand: Operand, change: AnyRows) -> list[Key]:
        held = self._held.get(operand.id)
        if held is None:
            held = self._held[operand.id] = _Held(self._context, operand)
            self._context.store.put(OPERANDS, operand.id, operand)
        large = self._count(held, change)
        held.journal.append(change, len(held.rows), held.rows.items)
        if not held.rows:
            del self._held[operand.id]
            self._context.store.delete(OPERANDS, operand.id)
        return large

    def _count(self, held: _Held, change: Iterable[tuple[Row, int]]) -> list[Key]:
        """Apply a change, and give those of its keys that reach the absolute threshold."""
        rows, column, sizes = held.rows, held.column, self._sizes[held.operand.position]
        if held.operand.spreadable:
            self._spreadable.add(held.operand.position)
        least, large = self._context.settings.join.hot_key_rows, []
        self._total -= len(rows)
        for row, weight in change:
            old = rows.pop(row, 0)
            key = row[column]
            size = sizes.pop(key, 0) - (old != 0)
            if weight := old + weight:
                rows[row] = weight
                size += 1
            if size:
                sizes[key] = size
                if size >= least:
                    large.append(key)
        self._total += len(rows)
        return large

    def _choose(self, candidates: set[Key]) -> Hot:
        """Spread a key's heaviest spreadable position, unless a position that would be copied is heavier."""
        settings = self._context.settings.join
        threshold = max(settings.hot_key_rows, settings.hot_key_share * self._total / self._buckets)
        hot: Hot = {}
        for key in candidates.union(self._hot):
            sizes = {position: sizes.get(key, 0) for position, sizes in self._sizes.items()}
            needed = max([threshold, *sizes.values()])
            if key in self._hot and sizes.get(self._hot[key], 0) * _COOLING >= needed:
                hot[key] = self._hot[key]
            elif heaviest := [position for position in self._spreadable if sizes[position] >= needed]:
                hot[key] = min(heaviest)
        return hot
