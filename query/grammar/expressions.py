"""The actions for expressions."""

from sparqlwatch.model.terms import Term
from sparqlwatch.query import algebra as a
from sparqlwatch.query.grammar.lexer import BUILT_INS
from sparqlwatch.query.grammar.limits import MAX_DEPTH, TOO_DEEP
from sparqlwatch.query.grammar.problem import Problem
from sparqlwatch.query.grammar.terms import TermActions, canonical, spelling
from sparqlwatch.query.traversal import connect, subexpressions

_SYNONYMS = {"URI": "IRI", "ISURI": "ISIRI"}


def refuse_aggregates(expression: a.Expression, place: str, offset: int | None = None) -> None:
    for part in subexpressions(expression):
        if isinstance(part, a.Aggregate):
            message = f"{part.function} cannot be used in {place}: aggregates belong in SELECT, HAVING and ORDER BY"
            raise Problem(message, offset)


def _chained(left: a.Expression, operator: str, right: a.Expression) -> a.Call:
    """Refuses `1 + 1 + ...` as soon as it is too long, without reading the rest."""
    leftmost = left
    for _ in range(MAX_DEPTH):
        if not isinstance(leftmost, a.Call) or not leftmost.arguments:
            return a.Call(operator, (left, right))
        leftmost = leftmost.arguments[0]
    raise Problem(TOO_DEEP)


class ExpressionActions(TermActions):
    def constant(self, term: Term) -> a.Constant:
        return a.Constant(canonical(term), spelling(term))

    def disjunction(self, operands: list[a.Expression]) -> a.Expression:
        return connect("||", operands)

    def conjunction(self, operands: list[a.Expression]) -> a.Expression:
        return connect("&&", operands)

    def binary(self, left: a.Expression, operator: str, right: a.Expression) -> a.Call:
        return _chained(left, operator, right)

    def is_in(self, left: a.Expression, members: list[a.Expression]) -> a.Call:
        return a.Call("IN", (left, *members))

    def is_not_in(self, left: a.Expression, members: list[a.Expression]) -> a.Call:
        return a.Call("NOT_IN", (left, *members))

    def split_sign(self, number: Term) -> tuple[str, a.Expression]:
        """In `?x -1`, the sign that the lexer gave to the number is the operator."""
        return number[1], a.Constant('"' + number[2:])

    def scale_signed(
        self, signed: tuple[str, a.Expression], operator: str, right: a.Expression
    ) -> tuple[str, a.Expression]:
        return signed[0], _chained(signed[1], operator, right)

    def add_signed(self, left: a.Expression, signed: tuple[str, a.Expression]) -> a.Call:
        return _chained(left, *signed)

    def negation(self, operand: a.Expression) -> a.Call:
        return a.Call("!", (operand,))

    def signed(self, sign: str, operand: a.Expression) -> a.Call:
        return a.Call("NEG" if sign == "-" else "POS", (operand,))

    def built_in(self, name: str, arguments: list[a.Expression]) -> a.Call:
        least, most = BUILT_INS[name]
        if most is not None and not least <= len(arguments) <= most:
            count = f"{least} or {most}" if least < most else str(most)
            raise Problem(f"{name} takes {count} argument{'' if count == '1' else 's'}, not {len(arguments)}")
        if name == "BOUND" and not isinstance(arguments[0], a.Variable):
            raise Problem("BOUND takes a variable")
        return a.Call(_SYNONYMS.get(name, name), tuple(arguments))

    def call(self, iri: Term, arguments: list[a.Expression]) -> a.Call:
        return a.Call(iri, tuple(arguments))

    def distinct_call(self, iri: Term, arguments: list[a.Expression]) -> a.Call:
        return a.Call(iri, tuple(arguments), distinct=True)

    def exists(self, pattern: a.Pattern) -> a.Exists:
        return a.Exists(pattern)

    def not_exists(self, pattern: a.Pattern) -> a.Call:
        return a.Call("!", (a.Exists(pattern),))

    def aggregate(
        self, name: str, distinct: str | None, argument: a.Expression | None, separator: str | None
    ) -> a.Aggregate:
        if argument is not None:
            refuse_aggregates(argument, "another aggregate")
        elif name != "COUNT":
            raise Problem(f"{name} takes an expression: only COUNT takes *")
        if separator is not None and name != "GROUP_CONCAT":
            raise Problem(f"{name} takes no SEPARATOR: only GROUP_CONCAT does")
        return a.Aggregate(name, argument, distinct is not None, " " if separator is None else separator)
