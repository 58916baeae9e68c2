"""What the poll stage takes, by endpoint URL, and what the diff stage takes, by input id."""

from collections.abc import Collection, Iterable
from typing import Self, TypeAlias

from msgspec.structs import replace

from sparqlwatch.model.commands import Ask
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import Operand, PollInterval
from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.model.terms import iri
from sparqlwatch.operators.runtime.stage import Convert, Message


class Watch(Message, tag="Watch"):
    """One user more (+1) or fewer (-1) wants this clause at this interval."""

    clause: Clause
    interval: PollInterval
    queries: int


class Wake(Message, tag="Wake"):
    """A feed has just shown a change that may concern the clauses with these ids."""

    clauses: list[str]


ToPoll: TypeAlias = Watch | Ask | Wake


class Subscribe(Message, tag="Subscribe"):
    """One plan more (+1) or fewer (-1) of a family reads these operands of the input.

    `clause` describes a polled input. A static one comes with its `rows`.
    """

    family: str
    operands: tuple[Operand, ...]
    queries: int
    clause: Clause | None = None
    rows: Rows | None = None


class Answer(Message, tag="Answer"):
    """A complete answer, with canonical blank node labels, that differs from the last or ends a failure.

    `keys` are those of the `Ask` that it covers. `advice` is for the users of the clause. With `gone`, it is the last
    answer, for the same keys, without the stored rows that have these hashes, and with the `rows`.
    """

    clause: Clause
    endpoint: str
    time: int
    rows: Collection[Row]
    keys: list[Row] = []
    advice: str | None = None
    gone: bytes | None = None

    def map_rows(self, convert: Convert) -> Self:
        return replace(self, rows=convert(self.rows))


def as_stored(rows: Iterable[Row], clause: Clause, endpoint: str) -> Iterable[Row]:
    """Those of a dependent clause have two more columns."""
    more = iri(endpoint), None
    return (row + more for row in rows) if clause.dependent else rows


class Failure(Message, tag="Failure"):
    """A poll failed: sent for the first of a run of failures, and again if the `keys` asked for change."""

    clause: Clause
    endpoint: str
    time: int
    message: str
    keys: list[Row] = []


class Forget(Message, tag="Forget"):
    """The clause is no longer polled at this endpoint. Polling it again starts with a new `Answer`."""

    endpoint: str


ToDiff: TypeAlias = Subscribe | Answer | Failure | Forget
