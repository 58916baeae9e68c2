"""Has the largest subplan of a TaskManager stopped when the memory limit is passed.

Each large bucket looks every so often. From half the limit on it says which of its subplans is largest, so all have
done so by the second time that one finds the limit passed.
"""

from sparqlwatch.operators.circuit import Circuit
from sparqlwatch.operators.runtime import memory
from sparqlwatch.operators.runtime.stage import Context

LARGE_ROWS = 10_000
INTERVAL = 2000
_ROW_BYTES = 3 * memory.OBJECT_BYTES


class MemoryWatch:
    __slots__ = ("_circuit", "_context", "_due", "_rows", "_was_over")

    def __init__(self, context: Context, circuit: Circuit) -> None:
        self._context, self._circuit = context, circuit
        self._rows, self._due, self._was_over = 0, 0, False

    def count(self, rows: int) -> None:
        """So many more have come into the bucket or left it as results."""
        self._rows += rows
        if self._rows >= LARGE_ROWS:
            self._due = self._due or self._context.now() + INTERVAL
            self._context.set_timer(self._due)

    def victim(self) -> str | None:
        """For the timer."""
        context, key = self._context, self._context.key
        if not self._due or context.now() < self._due:
            self.count(0)
            return None
        self._rows, self._due = self._circuit.size(), 0
        self.count(0)
        self.close()
        if not self._due:
            return None
        memory.text_bytes[key] = context.store.size
        used, limit = memory.used(), memory.limit(context.settings.limits)
        was_over, self._was_over = self._was_over, used > limit
        if used < limit // 2 or not (sizes := self._circuit.sizes()):
            return None
        name = max(sizes, key=sizes.__getitem__)
        memory.largest[key] = name, sizes[name] * (_ROW_BYTES + context.store.size // self._rows)
        return name if was_over and used > limit and memory.largest_subplan()[0] == name else None

    def close(self) -> None:
        memory.text_bytes.pop(self._context.key, None)
        memory.largest.pop(self._context.key, None)
