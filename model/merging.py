"""How a clause can share a request with others. The planner says what is safe, and the poll stage what is done."""

from typing import Literal, TypeAlias

from msgspec import Struct

from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import Term

NUMBER = "n"
"""The variable that tells the clauses of a merged request apart. Canonical names begin with `v`."""

Relation: TypeAlias = Literal["<", "<=", ">", ">=", "IN", "NOT_IN"]


class _Data(Struct, frozen=True, array_like=True):
    pass


class Template(_Data, frozen=True):
    """A query that selects `NUMBER` and the clause's `variables`, as the `parts` of its text around some gaps.

    The first gap is for a VALUES that binds `NUMBER`, and the others for the `constants`. If the clause itself starts
    with VALUES, that binds `names` to `rows` and is taken into the first gap. `otherwise` is the clause's one row if
    the answer has none for it, as a COUNT over nothing has.
    """

    parts: tuple[str, ...]
    variables: tuple[str, ...]
    constants: tuple[str, ...]
    names: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ((),)
    otherwise: Row | None = None


class Test(_Data, frozen=True):
    """A column compared with constants, which are all IRIs, all numbers or all instants. An inequality has one."""

    column: int
    relation: Relation
    terms: tuple[Term, ...]


class Wider(_Data, frozen=True):
    """The clause's rows are those of the query `text` that pass the `tests`, cut down to the `columns`.

    The keys of a bind join go in at `values_at`. Unless it `needs_keys`, it may be asked whole and filtered by them.
    A FILTER on all its rows can go in at `filter_at`, unless that is 0.
    """

    text: str
    variables: tuple[str, ...]
    tests: tuple[Test, ...]
    columns: tuple[int | None, ...]
    distinct: bool = False
    values_at: int = 0
    needs_keys: bool = False
    filter_at: int = 0
