"""What every way of asking for a batch has in common."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator
from typing import NamedTuple

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.client import Keys, ParsedRows, PollError


class UnmergeableError(PollError):
    """The answer does not tell what each member would have got alone."""


class Member(NamedTuple):
    """A clause with the keys that it is asked for, and their digest."""

    clause: Clause
    keys: list[Row]
    keys_digest: bytes


class Dealt(NamedTuple):
    """A member's rows, or with `removed` only those that it has gained since it was last dealt to."""

    member: Member
    rows: list[Row]
    removed: list[Row] | None = None


class Request(ABC):
    """It is made once for as long as its members stay the same, and is used by one thread at a time."""

    def __init__(self, members: list[Member], clause: Clause, keys: list[Row]) -> None:
        self.members, self.clause, self.keys = members, clause, Keys(keys)
        if clause.merged or clause.dependent:
            self.keys.parsed = ParsedRows()

    @abstractmethod
    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        """To `settled` members it may deal only what has changed since it last dealt, and nothing if nothing has."""


class Alone(Request):
    def __init__(self, member: Member) -> None:
        super().__init__([member], member.clause, member.keys)

    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        yield Dealt(self.members[0], rows)
