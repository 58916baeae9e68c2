"""Clauses that differ only in a filter, a projection or keys. One query is asked, and its rows are filtered here.

The rows that have changed are indexed by value, which finds the members that they concern. They are dealt those rows.
"""

from collections import Counter
from collections.abc import Container, Iterator

from msgspec.structs import replace

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import has_blank
from sparqlwatch.operators.polling.blank_nodes import may_have_blank_nodes
from sparqlwatch.operators.polling.merging.filters import Index, Part, most_rows, narrowed, projected, shared_form
from sparqlwatch.operators.polling.merging.last_answer import LastAnswer
from sparqlwatch.operators.polling.merging.request import Dealt, Member, Request, UnmergeableError


class _Filtered(Request):
    """Unless it `is_wider`, the members have one text and differ only in their keys."""

    def __init__(self, members: list[Member], clause: Clause, keys: list[Row], is_wider: bool) -> None:
        super().__init__(members, clause, keys)
        self._last = LastAnswer()
        self._widers = [member.clause.wider if is_wider else None for member in members]
        self._parts = [
            Part((shared_form(member.clause) if wider else clause).bound, member.keys, wider.tests if wider else ())
            for member, wider in zip(members, self._widers, strict=True)
        ]

    def _deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        change, index = self._last.change_to(counted := Counter(rows)), Index(rows)
        lost, gained = map(Index, change[:2] if change else ([], []))
        for member, wider, part in zip(self.members, self._widers, self._parts, strict=True):
            if change and member.clause.id in settled:
                removed, added = part.of(lost), part.of(gained)
                if not (removed or added):
                    continue
                if not (change.needs_labels or member.clause.concatenated or (wider and wider.distinct)):
                    yield Dealt(member, projected(added, wider), projected(removed, wider))
                    continue
            yield Dealt(member, projected(part.of(index), wider))
        self._last.rows = counted


class ByFilters(_Filtered):
    """The wider query is asked with no keys. From `most_rows` on, its answer is not worth having."""

    def __init__(self, members: list[Member], most_rows: int, before: "ByFilters | None") -> None:
        widers = [member.clause.wider for member in members if member.clause.wider]
        clause = Clause("", None, f"{narrowed(widers)} LIMIT {most_rows}", widers[0].variables, merged=True)
        super().__init__(members, clause, [], is_wider=True)
        self.keys.most_rows = most_rows
        if before:
            self._last, self.keys.parsed = before._last, before.keys.parsed

    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        if any(member.clause.bound for member in self.members) and may_have_blank_nodes(rows):
            raise UnmergeableError("a blank node is one node here, and another in each block of keys")
        return self._deal(rows, settled)


class ByKeys(_Filtered):
    """Bind joins, whose keys are all asked for once. No key has an unbound part."""

    def __init__(self, members: list[Member], block_size: int) -> None:
        keys = list(dict.fromkeys(key for member in members for key in member.keys))
        self._is_wider = len({member.clause.text for member in members}) > 1
        clause = shared_form(members[0].clause) if self._is_wider else members[0].clause
        super().__init__(members, replace(clause, merged=True), keys, self._is_wider)
        self._is_one_block = len(keys) <= block_size

    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        if not self._is_one_block and any(term and has_blank(term) for row in rows for term in row):
            raise UnmergeableError("others' keys would decide which blank nodes come in one block, and so are one node")
        if self._is_wider and len(rows) >= most_rows(0, len(self.members)):
            index = Index(rows)
            if len(rows) >= most_rows(sum(len(part.of(index)) for part in self._parts), len(self.members)):
                raise UnmergeableError("the wider answer is too large")
        return self._deal(rows, settled)
