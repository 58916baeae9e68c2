"""The builder: summarises the join keys of a selective operand.

Invariant: `_counts` has the hashes of the keys of a polled operand's present rows, or of a window's in every batch that
is still needed. It tells when a key has left. A polled operand's are stored, and a window's come with its batches.
"""

from collections.abc import Mapping

from sparqlwatch.model.rows import Rows
from sparqlwatch.operators.bloom.generations import Generations
from sparqlwatch.operators.patterns.coded import hash_keys
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.packed import AnyRows, in_chunks
from sparqlwatch.operators.runtime.stage import Context


class Builder:
    def __init__(self, context: Context, operand: str, columns: tuple[int, ...]) -> None:
        self.operand, self._columns = operand, columns
        self._journal = Journal(context.store, f"builder/{operand}/{columns}")
        self._counts: dict[int, int] = {}
        self.generations = Generations(context.settings.join.bloom_generations, context.settings.join.bloom_error_rate)
        self.count({int(row[0] or ""): count for row, count in self._journal.load().items()})

    def count(self, change: Mapping[int, int]) -> None:
        counts, arrived, left = self._counts, [], []
        for key, weight in change.items():
            before = counts.pop(key, 0)
            if before + weight:
                counts[key] = before + weight
                if not before:
                    arrived.append(key)
            elif before:
                left.append(key)
        if left:
            self.generations.remove(left)
        if arrived:
            self.generations.add(arrived)

    def take(self, rows: AnyRows, replace: bool) -> None:
        """A change of a polled operand, or all its rows."""
        change = {key: -count for key, count in self._counts.items()} if replace else {}
        for chunk in in_chunks(rows):
            for key, (_, weight) in zip(
                hash_keys([row for row, _ in chunk], self._columns).tolist(), chunk, strict=True
            ):
                change[key] = change.get(key, 0) + weight
        self.count(change)
        self._journal.append(_as_rows(change), len(self._counts), lambda: _as_rows(self._counts))

    def clear(self) -> None:
        self._journal.clear()


def _as_rows(counts: dict[int, int]) -> Rows:
    return [((str(key),), count) for key, count in counts.items() if count]
