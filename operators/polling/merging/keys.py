"""The clauses of several bind joins, if they differ at most in a filter or projection. All keys are asked for once."""

from collections.abc import Container, Iterator

from msgspec.structs import replace

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import has_blank
from sparqlwatch.operators.polling.merging.filters import Index, most_rows, projected
from sparqlwatch.operators.polling.merging.request import Dealt, Member, Request, UnmergeableError


class ByKeys(Request):
    """No key has an unbound part."""

    def __init__(self, members: list[Member], block_size: int) -> None:
        keys = list(dict.fromkeys(key for member in members for key in member.keys))
        self._is_wider = len({member.clause.text for member in members}) > 1
        clause = shared_form(members[0].clause) if self._is_wider else members[0].clause
        super().__init__(members, replace(clause, merged=True), keys)
        self._is_one_block = len(keys) <= block_size

    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        if not self._is_one_block and any(term and has_blank(term) for row in rows for term in row):
            raise UnmergeableError("others' keys would decide which blank nodes come in one block, and so are one node")
        index, dealt = Index(rows), []
        for member in self.members:
            own = index.with_keys(self.clause.bound, set(member.keys))
            if self._is_wider and (wider := member.clause.wider):
                own = projected(Index(own).passing(wider.tests), wider)
            dealt.append(Dealt(member, own))
        if self._is_wider and len(rows) >= most_rows(sum(len(each.rows) for each in dealt), len(dealt)):
            raise UnmergeableError("the wider answer is too large")
        return iter(dealt)


def shared_form(clause: Clause) -> Clause:
    """What the clause has in common with others: its wider query, if it has one."""
    if (wider := clause.wider) is None:
        return clause
    bound = tuple(column for place in clause.bound if (column := wider.columns[place]) is not None)
    return Clause("", None, wider.text, wider.variables, bound=bound, values_at=wider.values_at)
