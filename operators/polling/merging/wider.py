"""Clauses that differ only in a filter or projection. One wider query is asked, and its rows are filtered here.

The rows that have changed are indexed by value, which finds the members that they concern. They are dealt those rows.
"""

from collections import Counter
from collections.abc import Container, Iterator

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row, difference
from sparqlwatch.operators.polling.blank_nodes import may_have_blank_nodes
from sparqlwatch.operators.polling.merging.filters import Index, projected
from sparqlwatch.operators.polling.merging.request import Dealt, Member, Request, UnmergeableError


class ByFilters(Request):
    """`most_rows` is the size from which the wider answer is not worth having."""

    def __init__(self, members: list[Member], most_rows: int, before: "ByFilters | None") -> None:
        self._widers = [member.clause.wider for member in members if member.clause.wider]
        first, self._most_rows = self._widers[0], most_rows
        self._dealt: Counter[Row] | None = before._dealt if before else None
        clause = Clause("", None, f"{first.text} LIMIT {most_rows}", first.variables, merged=True)
        super().__init__(members, clause, [])

    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        if len(rows) >= self._most_rows:
            raise UnmergeableError("the wider answer is too large")
        counted, index, before = Counter(rows), Index(rows), self._dealt
        change = {} if before is None else difference(counted, before)
        lost = Index([row for row, weight in change.items() for _ in range(-weight)])
        gained = Index([row for row, weight in change.items() for _ in range(weight)])
        needs_labels = may_have_blank_nodes(list(change))
        for member, wider in zip(self.members, self._widers, strict=True):
            if before is not None and member.clause.id in settled:
                removed, added = lost.passing(wider.tests), gained.passing(wider.tests)
                if not (removed or added):
                    continue
                if not (wider.distinct or needs_labels):
                    yield Dealt(member, projected(added, wider), projected(removed, wider))
                    continue
            yield Dealt(member, projected(index.passing(wider.tests), wider))
        self._dealt = counted
