"""Expressions over named variables, as expressions over columns."""

from collections.abc import Mapping
from itertools import count

from sparqlwatch.model import nodes as n
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.functions import FUNCTIONS, SALTED
from sparqlwatch.model.terms import FALSE, XSD, iri, literal
from sparqlwatch.model.times import format_instant
from sparqlwatch.query import algebra as a
from sparqlwatch.query.planning.relations import Columns, Relation

UNBOUND = n.Call("COALESCE")


class Expressions:
    """`epoch` makes RAND and UUID differ between registrations, and `now` is the value of NOW."""

    def __init__(self, epoch: str, now: int, base: str | None) -> None:
        self._epoch, self._now, self._base = epoch, now, base
        self._calls = count()

    def lower(
        self,
        expression: a.Expression,
        columns: Columns,
        over: tuple[int, ...],
        answers: Mapping[a.Exists, a.Variable],
    ) -> n.Expression:
        """`over` are the columns that identify a solution, and `answers` those that hold each EXISTS."""

        def lower(part: a.Expression) -> n.Expression:
            match part:
                case a.Variable():
                    return n.Column(columns.index(part)) if part in columns else UNBOUND
                case a.Constant():
                    return n.Constant(part.term)
                case a.Exists():
                    return lower(answers[part])
            assert isinstance(part, a.Call)
            return self._call(part, tuple(map(lower, part.arguments)), over)

        return lower(expression)

    def _call(self, call: a.Call, arguments: tuple[n.Expression, ...], over: tuple[int, ...]) -> n.Expression:
        function = call.function
        if function not in FUNCTIONS or call.distinct:
            raise QueryError(
                f"the function {function} is not supported outside a SERVICE: move it into the clause of an "
                "endpoint that has it"
            )
        fewest, most = FUNCTIONS[function]
        if len(arguments) < fewest or (most is not None and len(arguments) > most):
            raise QueryError(f"the function {function} takes {fewest} argument, and has {len(arguments)}")
        if function == "NOW":
            return n.Constant(literal(format_instant(self._now), XSD + "dateTime"))
        if function == "BOUND" and arguments[0] == UNBOUND:
            return n.Constant(FALSE)
        if function == "IRI" and self._base:
            return n.Call(function, (*arguments, n.Constant(iri(self._base))))
        if function == "BNODE":
            return n.Call(function, arguments, "named" if arguments else f"call {next(self._calls)}", over)
        if function in SALTED:
            return n.Call(function, arguments, fingerprint(self._epoch, next(self._calls)), over)
        return n.Call(function, arguments)


def identity(relation: Relation) -> tuple[int, ...]:
    """The columns that tell one solution from another. Those that BIND added last follow from the rest."""
    node, width = relation.node, len(relation.columns)
    while isinstance(node, n.Extend | n.Filter):
        width -= isinstance(node, n.Extend)
        node = node.child
    return tuple(index for index in range(width) if relation.columns[index] is not None)
