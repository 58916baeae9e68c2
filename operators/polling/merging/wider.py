"""Clauses that differ only in a filter, a projection or keys. One wider query is asked, and its rows are filtered here.

The rows that have changed are indexed by value, which finds the members that they concern. They are dealt those rows.
"""

from collections import Counter
from collections.abc import Container, Iterator

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row, difference
from sparqlwatch.operators.polling.blank_nodes import may_have_blank_nodes
from sparqlwatch.operators.polling.merging.filters import Index, projected
from sparqlwatch.operators.polling.merging.keys import shared_form
from sparqlwatch.operators.polling.merging.request import Dealt, Member, Request, UnmergeableError


class _Part:
    """The rows of the wider answer that are one member's."""

    __slots__ = ("_bound", "_keys", "wider")

    def __init__(self, member: Member) -> None:
        assert member.clause.wider
        self.wider = member.clause.wider
        self._bound, self._keys = (shared_form(member.clause).bound, set(member.keys)) if member.keys else ((), set())

    def of(self, index: Index) -> list[Row]:
        if not self._bound:
            return index.passing(self.wider.tests)
        keyed = index.with_keys(self._bound, self._keys)
        return keyed and Index(keyed).passing(self.wider.tests)


class ByFilters(Request):
    """`most_rows` is the size from which the wider answer is not worth having."""

    def __init__(self, members: list[Member], most_rows: int, before: "ByFilters | None") -> None:
        self._parts = [_Part(member) for member in members]
        first, self._most_rows = self._parts[0].wider, most_rows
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
        if any(member.clause.bound for member in self.members) and may_have_blank_nodes(rows):
            raise UnmergeableError("a blank node is one node here, and another in each block of keys")
        for member, part in zip(self.members, self._parts, strict=True):
            wider = part.wider
            if before is not None and member.clause.id in settled:
                removed, added = part.of(lost), part.of(gained)
                if not (removed or added):
                    continue
                if not (wider.distinct or needs_labels):
                    yield Dealt(member, projected(added, wider), projected(removed, wider))
                    continue
            yield Dealt(member, projected(part.of(index), wider))
        self._dealt = counted
