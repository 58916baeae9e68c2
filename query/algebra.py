"""The logical algebra of SPARQL 1.1 (section 18), with the windows of RSP-QL. Patterns keep the order of the text.

A SELECT, at the top or as a subquery, has this shape, where only `Project` is always present:

    Slice(Distinct | Reduced(Project(OrderBy(Extend*(Join(Filter(Group(Extend*(where))), Values))))))

The other forms have no `Project`, `Distinct` or `Reduced`.

Terms are canonical. Some endpoints tell `"a"^^xsd:string` from `"a"`, or `@en-US` from `@en-us`, so a `spelling`
keeps such a literal as it was written. Only the writer reads it.
"""

from __future__ import annotations

from typing import Literal, TypeAlias

from msgspec import Struct

from sparqlwatch.model.terms import XSD, Term


class _Data(Struct, frozen=True):
    pass


class Variable(_Data, frozen=True):
    """`name` has no `?`. A pattern's blank node is the variable `_:label`; one made by translation starts with `.`."""

    name: str

    @property
    def hidden(self) -> bool:
        """Whether no query can name it. `SELECT *` and `COUNT(DISTINCT *)` leave such variables out."""
        return self.name.startswith((".", "_:"))


def unnamed_column(place: int) -> str:
    """What Virtuoso calls a selected expression that has no AS."""
    return f"callret-{place}"


class Constant(_Data, frozen=True):
    term: Term
    spelling: str | None = None


class Call(_Data, frozen=True):
    """`function` is named as in `model.nodes.Call`. `||` and `&&` are binary; IN has its left side first.

    `distinct` is set only in a call of a vendor's aggregate, `<iri>(DISTINCT ...)`.
    """

    function: str
    arguments: tuple[Expression, ...] = ()
    distinct: bool = False

    @property
    def is_extension(self) -> bool:
        """Whether the function is a vendor's own. The text does not tell if such a function is an aggregate."""
        return self.function[0] == "<" and self.function[-1] == ">" and not self.function.startswith(XSD, 1)


class Exists(_Data, frozen=True):
    """NOT EXISTS is `Call("!", (Exists(...),))`."""

    pattern: Pattern


class Aggregate(_Data, frozen=True):
    """Found only in `Group.aggregates`. With no argument it is COUNT(*)."""

    function: str
    argument: Expression | None
    distinct: bool = False
    separator: str = " "


Expression: TypeAlias = Variable | Constant | Call | Exists | Aggregate
Slot: TypeAlias = Variable | Term


class Inverse(_Data, frozen=True):
    path: PropertyPath


class Sequence(_Data, frozen=True):
    paths: tuple[PropertyPath, ...]


class Alternative(_Data, frozen=True):
    paths: tuple[PropertyPath, ...]


class Repeat(_Data, frozen=True):
    path: PropertyPath
    modifier: Literal["?", "*", "+"]


class NegatedSet(_Data, frozen=True):
    """`!(a | ^b)`. It reads forward edges unless it has only `backward` members, and backward ones if it has any."""

    forward: tuple[Term, ...]
    backward: tuple[Term, ...] = ()


PropertyPath: TypeAlias = Term | Inverse | Sequence | Alternative | Repeat | NegatedSet


class Triple(_Data, frozen=True):
    subject: Slot
    predicate: Slot
    object: Slot
    spelling: str | None = None


class Bgp(_Data, frozen=True):
    """With no triples it is the empty group `{}`: one solution that binds nothing."""

    triples: tuple[Triple, ...] = ()


class Path(_Data, frozen=True):
    """`path` is never a bare IRI."""

    subject: Slot
    path: PropertyPath
    object: Slot
    spelling: str | None = None


class SpreadPath(Path, frozen=True, kw_only=True):
    """A path with `+` whose edges are at several endpoints. `step` binds `start` and `end` to the ends of one step.

    If only one end of the path is a constant, it is the subject.
    """

    step: Pattern
    start: Variable
    end: Variable


class Join(_Data, frozen=True):
    """Two or more patterns."""

    patterns: tuple[Pattern, ...]


class LeftJoin(_Data, frozen=True):
    left: Pattern
    right: Pattern
    condition: Expression | None = None


class Filter(_Data, frozen=True):
    """The filters of one group are joined by `&&`."""

    pattern: Pattern
    condition: Expression


class Union(_Data, frozen=True):
    """Two or more patterns."""

    patterns: tuple[Pattern, ...]


class Graph(_Data, frozen=True):
    name: Slot
    pattern: Pattern


class Extend(_Data, frozen=True):
    """`inline` says that it was written in SELECT or GROUP BY, and not as a BIND. The meaning is the same."""

    pattern: Pattern
    variable: Variable
    expression: Expression
    inline: bool = False


class Reassign(Extend, frozen=True):
    """Blazegraph's `SELECT (SAMPLE(?y) AS ?y)`: the new value takes the place of one that the pattern binds."""


class Minus(_Data, frozen=True):
    left: Pattern
    right: Pattern


class Values(_Data, frozen=True):
    """`None` is UNDEF. `trailing` says that it was written after the query, and not in a group."""

    variables: tuple[Variable, ...]
    rows: tuple[tuple[Term | None, ...], ...]
    spelling: tuple[tuple[str | None, ...], ...] | None = None
    trailing: bool = False


class Group(_Data, frozen=True):
    """Binds the keys and one hidden variable for each aggregate. A key's expression is an `Extend` below.

    With no keys there is exactly one group, also over no solutions.
    """

    pattern: Pattern
    keys: tuple[Variable, ...]
    aggregates: tuple[tuple[Variable, Aggregate], ...]


class OrderKey(_Data, frozen=True):
    expression: Expression
    descending: bool = False


class OrderBy(_Data, frozen=True):
    pattern: Pattern
    keys: tuple[OrderKey, ...]


class Project(_Data, frozen=True):
    """`SELECT *` is spelled out, in the order of first use."""

    pattern: Pattern
    variables: tuple[Variable, ...]


class Distinct(_Data, frozen=True):
    pattern: Pattern


class Reduced(_Data, frozen=True):
    pattern: Pattern


class Slice(_Data, frozen=True):
    pattern: Pattern
    offset: int = 0
    limit: int | None = None


class Service(_Data, frozen=True):
    endpoint: Slot
    pattern: Pattern
    silent: bool = False

    @property
    def is_feature(self) -> bool:
        """Whether it names a feature of the endpoint that runs it, as `wikibase:label` does, and no other endpoint."""
        name = self.endpoint
        return isinstance(name, str) and ("#" in name or not name.lower().startswith(("<http://", "<https://")))


class Include(_Data, frozen=True):
    """Blazegraph's `INCLUDE %name`, with the subquery that has this name. It means the same as that subquery."""

    pattern: Pattern


class Options(_Data, frozen=True):
    """Virtuoso's `OPTION (...)` after a triple, a path or a group. `tokens` are its words, terms and variables."""

    pattern: Pattern
    tokens: tuple[Slot, ...]
    of_group: bool = False


class Window(_Data, frozen=True):
    """`WINDOW <name> { }`. A name that is an IRI is that of one of `Query.windows`."""

    name: Slot
    pattern: Pattern


Pattern: TypeAlias = (
    Bgp
    | Path
    | Join
    | LeftJoin
    | Filter
    | Union
    | Graph
    | Extend
    | Minus
    | Values
    | Group
    | OrderBy
    | Project
    | Distinct
    | Reduced
    | Slice
    | Service
    | Include
    | Options
    | Window
)


class Dataset(_Data, frozen=True):
    """The graphs of FROM and FROM NAMED. `pragmas` are Virtuoso's DEFINE lines, which say how they are read."""

    default: tuple[Term, ...] = ()
    named: tuple[Term, ...] = ()
    pragmas: tuple[tuple[str, tuple[Term, ...]], ...] = ()


class WindowDeclaration(_Data, frozen=True):
    """`range` and `step` are milliseconds, or numbers of `unit`.

    With no `name` (C-SPARQL's `FROM STREAM <s> [...]`) the window is part of the default graph.
    """

    name: Term | None
    stream: Term
    range: int
    step: int
    unit: Literal["time", "events", "triples"] = "time"


class Query(_Data, frozen=True):
    """`template` is that of CONSTRUCT, where a blank node is a term. `described` are the targets of DESCRIBE.

    `streams` are those of `FROM STREAM <iri>` with no window. `operator` and `name` come from REGISTER. `assumed` are
    the undeclared prefixes with their namespaces. A query with a `verbatim` text has only its form and its columns.
    """

    form: Literal["select", "ask", "construct", "describe"]
    pattern: Pattern
    template: tuple[Triple, ...] = ()
    described: tuple[Slot, ...] = ()
    dataset: Dataset = Dataset()
    base: str | None = None
    windows: tuple[WindowDeclaration, ...] = ()
    streams: tuple[Term, ...] = ()
    operator: Literal["RSTREAM", "ISTREAM", "DSTREAM"] | None = None
    name: str | None = None
    assumed: tuple[tuple[str, str], ...] = ()
    verbatim: str | None = None
    notes: tuple[str, ...] = ()
    """What else was taken for granted."""
