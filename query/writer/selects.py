"""Takes the algebra of a SELECT apart into the clauses of its text."""

from dataclasses import dataclass, field

from sparqlwatch.query import algebra as a
from sparqlwatch.query.traversal import join


@dataclass
class SelectParts:
    where: a.Pattern
    variables: tuple[a.Variable, ...] | None = None
    uniqueness: str = ""
    selected: dict[a.Variable, a.Expression] = field(default_factory=dict)
    group: a.Group | None = None
    keys: dict[a.Variable, a.Expression] = field(default_factory=dict)
    """The expressions of those keys of the group that are not plain variables."""
    having: a.Expression | None = None
    order: tuple[a.OrderKey, ...] = ()
    offset: int = 0
    limit: int | None = None
    values: a.Values | None = None

    @property
    def body(self) -> a.Pattern:
        """A pattern with the variables that can be selected."""
        return join((self.group or self.where, self.values or a.Bgp()))


def _inline(pattern: a.Pattern, variables: tuple[a.Variable, ...]) -> tuple[a.Pattern, dict[a.Variable, a.Expression]]:
    """Take off the assignments that a list of these variables can hold. The list evaluates from left to right."""
    found = {}
    position = len(variables)
    while isinstance(pattern, a.Extend) and pattern.inline and pattern.variable in variables[:position]:
        position = variables.index(pattern.variable)
        found[pattern.variable] = pattern.expression
        pattern = pattern.pattern
    return pattern, found


def select_parts(pattern: a.Pattern) -> SelectParts:
    parts = SelectParts(pattern)
    if isinstance(pattern, a.Slice):
        parts.offset, parts.limit, pattern = pattern.offset, pattern.limit, pattern.pattern
    if isinstance(pattern, a.Distinct | a.Reduced):
        parts.uniqueness, pattern = "DISTINCT " if isinstance(pattern, a.Distinct) else "REDUCED ", pattern.pattern
    if isinstance(pattern, a.Project):
        parts.variables, pattern = pattern.variables, pattern.pattern
    if isinstance(pattern, a.OrderBy):
        parts.order, pattern = pattern.keys, pattern.pattern
    pattern, parts.selected = _inline(pattern, parts.variables or ())
    if isinstance(pattern, a.Join) and isinstance(last := pattern.patterns[-1], a.Values) and last.trailing:
        parts.values, pattern = last, join(pattern.patterns[:-1])
    parts.where = pattern

    having = None
    if isinstance(pattern, a.Filter):
        having, pattern = pattern.condition, pattern.pattern
    if isinstance(pattern, a.Group):
        parts.group, parts.having = pattern, having
        parts.where, parts.keys = _inline(pattern.pattern, pattern.keys)
    return parts
