"""The same clause in several bind joins. It is asked for all their keys, each once."""

from collections import defaultdict
from collections.abc import Container, Iterator

from msgspec.structs import replace

from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import has_blank
from sparqlwatch.operators.polling.merging.request import Dealt, Member, Request, UnmergeableError


class ByKeys(Request):
    """No key has an unbound part."""

    def __init__(self, members: list[Member], block_size: int) -> None:
        keys = list(dict.fromkeys(key for member in members for key in member.keys))
        super().__init__(members, replace(members[0].clause, merged=True), keys)
        self._is_one_block = len(keys) <= block_size

    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        if not self._is_one_block and any(term and has_blank(term) for row in rows for term in row):
            raise UnmergeableError("others' keys would decide which blank nodes come in one block, and so are one node")
        by_key: defaultdict[Row, list[Row]] = defaultdict(list)
        for row in rows:
            by_key[tuple([row[column] for column in self.clause.bound])].append(row)
        for member in self.members:
            yield Dealt(member, [row for key in member.keys for row in by_key.get(key, ())])
