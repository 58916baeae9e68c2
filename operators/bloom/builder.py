"""The builder: summarises the join keys of a selective operand.

Invariant: `counts` has exactly the keys of the operand's present rows. It is the state from which the filters are
rebuilt, and it tells when a key has left the window and which probes were false positives.
"""

from collections.abc import Iterable, Sequence

from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.operators.bloom.generations import Generations
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.stage import Context


def keys_of(rows: Iterable[tuple[Row, int]], columns: Sequence[int]) -> list[str]:
    if len(columns) == 1:
        (column,) = columns
        return [row[column] or "" for row, _ in rows]
    return ["\n".join([row[column] or "" for column in columns]) for row, _ in rows]


class Builder:
    def __init__(self, context: Context, operand: str, columns: tuple[int, ...]) -> None:
        self.operand, self._columns = operand, columns
        self._journal = Journal(context.store, f"bloom-keys:{operand}:{columns}")
        self.counts: dict[str, int] = {row[0] or "": count for row, count in self._journal.load().items()}
        self.filters = Generations(context.settings.join.bloom_generations, context.settings.join.bloom_error_rate)
        self.filters.add(self.counts)

    def apply(self, rows: AnyRows, replace: bool) -> list[str]:
        """Take a change of the operand, or all its rows, and give the keys that are new."""
        counts = self.counts
        change = {key: -count for key, count in counts.items()} if replace else {}
        for key, (_, weight) in zip(keys_of(rows, self._columns), rows, strict=True):
            change[key] = change.get(key, 0) + weight
        arrived, left = [], []
        for key, weight in change.items():
            before = counts.pop(key, 0)
            if before + weight:
                counts[key] = before + weight
                if not before:
                    arrived.append(key)
            elif before:
                left.append(key)
        if left:
            self.filters.remove(left)
        if arrived:
            self.filters.add(arrived)
        self._journal.append(_as_rows(change), len(counts), lambda: _as_rows(counts))
        return arrived

    def clear(self) -> None:
        self._journal.clear()


def _as_rows(counts: dict[str, int]) -> Rows:
    return [((key,), count) for key, count in counts.items() if count]
