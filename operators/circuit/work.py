"""How much one step of one operator may do."""

from math import inf

from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.circuit.operator import CircuitError
from sparqlwatch.operators.runtime import memory

MANY_ROWS = 10_000
_NEW_ROW_BYTES = 3 * memory.OBJECT_BYTES
_TESTS_PER_ROW = 2
"""One step may test this many pairs for each row that a join may have."""
_EDGES_PER_ROW = 20
"""One step may follow this many edges for each row that a closure may have."""


class Work:
    """While `rebuilding`, only sizes are limited: that one step does again what many have done within the limit."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.rebuilding, self.pack = False, True

    @property
    def edges(self) -> float:
        return inf if self.rebuilding else _EDGES_PER_ROW * self.limits.join_rows

    def check_memory(self, rows: int) -> None:
        """Before so many rows are made at once. If another query is larger, that one will be stopped instead."""
        if rows >= MANY_ROWS and not self.rebuilding:
            needed = rows * _NEW_ROW_BYTES
            if memory.used() + needed > memory.limit(self.limits) and needed > memory.largest_subplan()[1]:
                raise CircuitError(memory.cause(self.limits))

    def check_tests(self, tests: int) -> None:
        if tests > _TESTS_PER_ROW * (limit := self.limits.join_rows) and not self.rebuilding:
            raise CircuitError(
                f"a join would compare {tests:,} pairs of rows, more than {_TESTS_PER_ROW} times the limit of "
                f"{limit:,} (limits.join_rows): let its two sides share a variable, or make them more selective"
            )
