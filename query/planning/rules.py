"""What a rule of the lowering may ask for.

The algebra is recursive, so the rules for joins, paths and modifiers lower their parts through this interface, which
`lowering.py` implements and passes to them.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol

from sparqlwatch.model import nodes as n
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.planning.filters import is_salted
from sparqlwatch.query.planning.graphs import Graphs
from sparqlwatch.query.planning.inputs import Inputs
from sparqlwatch.query.planning.relations import Needed, Relation, also
from sparqlwatch.query.planning.scope import Scope


class Lowerer(Protocol):
    inputs: Inputs
    graphs: Graphs

    def lower(self, pattern: a.Pattern, scope: Scope, needed: Needed) -> Relation:
        """The pattern's rows, with at least the `needed` variables."""

    def estimate(self, pattern: a.Pattern, scope: Scope, known: Iterable[a.Variable] = ()) -> int:
        """About how many rows the pattern has, if the `known` variables have few values."""

    def where(self, relation: Relation, source: a.Pattern, conjuncts: list[a.Expression], scope: Scope) -> Relation:
        """The rows of `relation`, which stands for `source`, that meet the conjuncts."""

    def evaluate(
        self, relation: Relation, source: a.Pattern, expressions: Sequence[a.Expression], scope: Scope
    ) -> tuple[Relation, list[n.Expression]]:
        """The relation of `source` with all that the expressions read, and the expressions over its columns."""


def needed_below(needed: Needed, expressions: Sequence[a.Expression]) -> Needed:
    """What these expressions read, beside what is needed above them."""
    if any(map(is_salted, expressions)):
        return None
    return also(needed, (variable for expression in expressions for variable in t.mentioned(expression)))
