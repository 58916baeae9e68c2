"""Expressions over named variables, as expressions over columns."""

from collections.abc import Mapping
from itertools import count

from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.functions import FUNCTIONS, SALTED
from sparqlwatch.model.terms import FALSE, XSD, iri, literal
from sparqlwatch.model.times import format_instant
from sparqlwatch.model.turning_points import COMPARISONS, NOW, reads_now, turning_points
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.planning.relations import Columns, Relation

UNBOUND = n.Call("COALESCE")


class Expressions:
    """`epoch` makes RAND and UUID differ between registrations. NOW is `now`, but in a `lasting` query's conditions."""

    def __init__(self, epoch: str, now: int, base: str | None, lasting: bool, warnings: list[str]) -> None:
        self._epoch, self._base, self._lasting, self._warnings = epoch, base, lasting, warnings
        self._now = n.Constant(literal(format_instant(now), XSD + "dateTime"))
        self._calls = count()

    def lower(
        self,
        expression: a.Expression,
        columns: Columns,
        over: tuple[int, ...],
        answers: Mapping[a.Exists, a.Variable],
        is_condition: bool = False,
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

        lowered = lower(expression)
        if is_condition and self._lasting and reads_now(lowered):
            if turning_points(lowered) is not None:
                return lowered
            self._warnings.append(
                "a FILTER or HAVING reads NOW in a way that could change at any moment, so there it stays the time of "
                "registration: compare it, or it plus or minus a duration, with a value that has no NOW"
            )
        elif self._lasting and any(_is_comparison(e) and t.calls(e, "NOW") for e in t.subexpressions(expression)):
            self._warnings.append(
                "a comparison with NOW in a BIND, SELECT or aggregate is made with the time of registration: only "
                "FILTER and HAVING follow the present"
            )
        return self._frozen(lowered) if reads_now(lowered) else lowered

    def _frozen(self, expression: n.Expression) -> n.Expression:
        if not isinstance(expression, n.Call):
            return expression
        arguments = tuple(map(self._frozen, expression.arguments))
        return self._now if expression == NOW else replace(expression, arguments=arguments)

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
        if function == "BOUND" and arguments[0] == UNBOUND:
            return n.Constant(FALSE)
        if function == "IRI" and self._base:
            return n.Call(function, (*arguments, n.Constant(iri(self._base))))
        if function == "BNODE":
            return n.Call(function, arguments, "named" if arguments else f"call {next(self._calls)}", over)
        if function in SALTED:
            return n.Call(function, arguments, fingerprint(self._epoch, next(self._calls)), over)
        return n.Call(function, arguments)


def _is_comparison(expression: a.Expression) -> bool:
    return isinstance(expression, a.Call) and expression.function in COMPARISONS


def identity(relation: Relation) -> tuple[int, ...]:
    """The columns that tell one solution from another. Those that BIND added last follow from the rest."""
    node, width = relation.node, len(relation.columns)
    while isinstance(node, n.Extend | n.Filter):
        width -= isinstance(node, n.Extend)
        node = node.child
    return tuple(index for index in range(width) if relation.columns[index] is not None)
