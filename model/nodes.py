"""The physical algebra. Columns are positions, so plans that differ only in variable names are equal.

Equal nodes mean equal results, which lets the queries of one circuit share them.
"""

from __future__ import annotations

from typing import TypeAlias

from msgspec import Struct

from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import Term


class _Data(Struct, frozen=True, array_like=True, cache_hash=True):
    pass


class Column(_Data, frozen=True, tag="Column"):
    index: int


class Constant(_Data, frozen=True, tag="Constant"):
    term: Term


class Call(_Data, frozen=True, tag="Call"):
    """An operator, built-in function or cast.

    `function` is one of `|| && ! = != < <= > >= + - * / NEG POS IN NOT_IN`, a built-in's keyword in upper
    case (IRI also stands for URI, ISIRI for ISURI), or a function's `<iri>`. Outside a `TimeFilter` the planner
    replaces NOW by a constant. It gives IRI the base as a second argument, and RAND, UUID, STRUUID and BNODE a
    `salt`: their value is a hash of the salt and of `over`, so a removal matches the row that was added.
    """

    function: str
    arguments: tuple[Expression, ...] = ()
    salt: str = ""
    over: tuple[int, ...] = ()


Expression: TypeAlias = Column | Constant | Call


class Aggregate(_Data, frozen=True, tag="Aggregate"):
    """COUNT, SUM, AVG, MIN, MAX, SAMPLE or GROUP_CONCAT. With no argument it is COUNT(*) over `columns`."""

    function: str
    argument: Expression | None
    distinct: bool = False
    separator: str = " "
    columns: tuple[int, ...] = ()


class SortKey(_Data, frozen=True, tag="SortKey"):
    column: int
    descending: bool = False


class Scan(_Data, frozen=True, tag="Scan"):
    """The rows pushed into the circuit under this name."""

    table: str


class Values(_Data, frozen=True, tag="Values"):
    rows: tuple[Row, ...]


class Project(_Data, frozen=True, tag="Project"):
    """These columns in this order. `None` is an unbound column."""

    child: Node
    columns: tuple[int | None, ...]


class Filter(_Data, frozen=True, tag="Filter"):
    child: Node
    condition: Expression


class TimeFilter(_Data, frozen=True, tag="TimeFilter"):
    """A filter in which NOW is the circuit's time. No subplan has one, as a bucket has no clock."""

    child: Node
    condition: Expression


class Extend(_Data, frozen=True, tag="Extend"):
    """One more column: the expression's value, or unbound on an error."""

    child: Node
    expression: Expression


class Union(_Data, frozen=True, tag="Union"):
    """The children have the same columns."""

    children: tuple[Node, ...]


class On(_Data, frozen=True, tag="On"):
    """When a left and a right row match. Pairs are (left column, right column).

    `keys` must be identical (unbound equals only unbound), and are hashed. `loose` pairs must be compatible:
    equal, or unbound on a side. The *merged* row is the left row, with its unbound loose columns filled
    from the right, and then the right row's columns `carry`. `condition` must be true of the merged row.
    """

    keys: tuple[tuple[int, int], ...] = ()
    loose: tuple[tuple[int, int], ...] = ()
    carry: tuple[int, ...] = ()
    condition: Expression | None = None


class Join(_Data, frozen=True, tag="Join"):
    """The merged row of each match."""

    left: Node
    right: Node
    on: On


class LeftJoin(_Data, frozen=True, tag="LeftJoin"):
    """`Join`, and each left row that has no match, padded with unbound columns."""

    left: Node
    right: Node
    on: On


class Minus(_Data, frozen=True, tag="Minus"):
    """The left rows with no match. With no `keys`, a match must also bind some loose pair on both sides."""

    left: Node
    right: Node
    on: On


class Exists(_Data, frozen=True, tag="Exists"):
    """Each left row with one more column: whether it has a match, as an xsd:boolean."""

    left: Node
    right: Node
    on: On


class Distinct(_Data, frozen=True, tag="Distinct"):
    """One copy of each row's first `width` columns.

    With `provenance` (the child's provenance columns), a last column holds the sum of the merged rows.
    """

    child: Node
    width: int
    provenance: tuple[int, ...] = ()


class Group(_Data, frozen=True, tag="Group"):
    """The keys, the aggregates and, with `provenance`, the sum of the members' polynomials.

    With no keys there is always exactly one row, also over no input.
    """

    child: Node
    keys: tuple[int, ...]
    aggregates: tuple[Aggregate, ...]
    provenance: tuple[int, ...] = ()


class Slice(_Data, frozen=True, tag="Slice"):
    """Within each `partition`, the rows from `offset` up to `limit` in this order. Rows break ties.

    With `limit=1` and the visible columns as the partition, it is DISTINCT under an ORDER BY on other columns.
    """

    child: Node
    order: tuple[SortKey, ...]
    offset: int = 0
    limit: int | None = None
    partition: tuple[int, ...] = ()


class Closure(_Data, frozen=True, tag="Closure"):
    """One (from, to, *scope) row for each pair connected by one or more edges of the same scope.

    The child's rows are (from, to, *scope), where the scope is `scope` columns such as the graph, and then its
    `provenance` columns. With `start`, only paths from that term. With `provenance`, a last column holds
    the product along one shortest path.
    """

    child: Node
    scope: int = 0
    start: Term | None = None
    provenance: tuple[int, ...] = ()


Node: TypeAlias = (
    Scan
    | Values
    | Project
    | Filter
    | TimeFilter
    | Extend
    | Union
    | Join
    | LeftJoin
    | Minus
    | Exists
    | Distinct
    | Group
    | Slice
    | Closure
)
