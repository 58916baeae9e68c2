"""Expressions as closures over a row. Each gives None for an error, and for an unbound variable.

An expression is compiled for what its reader needs: a term, a value or a truth. So a term that is only
passed on is never parsed, and an intermediate value is never spelled. An expression that reads NOW takes
a row with one more column, which holds that `Moment`.
"""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar

from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.functions import SALTED
from sparqlwatch.model.nodes import Call, Column, Constant, Expression
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import Term, is_literal
from sparqlwatch.operators.expressions.comparison import RELATIONS, SELF_ORDERED, compare
from sparqlwatch.operators.expressions.functions import DIGEST_TO_TERM, TERMS_TO_VALUE, VALUES_TO_TERM, VALUES_TO_VALUE
from sparqlwatch.operators.expressions.values import Tagged, Value, term_of, truth_of, value_of

T = TypeVar("T")
Evaluator: TypeAlias = Callable[[Row], T | None]

_LOGICAL = frozenset({"||", "&&", "!", "BOUND", "IN", "NOT_IN", *RELATIONS})
_GIVES_TERM = frozenset({"IF", "COALESCE", *SALTED, *VALUES_TO_TERM})
_MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


def compile_expression(expression: Expression) -> Evaluator[Term]:
    """The expression's term. Raises `ExpressionLimitError` only when it is evaluated."""
    if isinstance(expression, Column):
        return itemgetter(expression.index)
    if isinstance(expression, Constant):
        return _always(expression.term)
    name, arguments = expression.function, expression.arguments
    if name not in _GIVES_TERM:
        value = compile_value(expression)
        return lambda row: term_of(value(row))
    if name in VALUES_TO_TERM:
        return _strict(VALUES_TO_TERM[name], [compile_value(argument) for argument in arguments])
    if name == "IF":
        test, then, otherwise = _compile_truth(arguments[0]), *map(compile_expression, arguments[1:])
        return lambda row: None if (truth := test(row)) is None else then(row) if truth else otherwise(row)
    return _coalesce(arguments) if name == "COALESCE" else _salted(expression)


def compile_condition(expression: Expression) -> Callable[[Row], bool]:
    """Whether FILTER keeps a row."""
    truth = _compile_truth(expression)
    return lambda row: truth(row) is True


def compile_value(expression: Expression) -> Evaluator[Value]:
    if isinstance(expression, Column):
        index = expression.index
        return lambda row: value_of(row[index])
    if isinstance(expression, Constant):
        return _always(value_of(expression.term))
    name, arguments = expression.function, expression.arguments
    if name == "NOW":
        return itemgetter(-1)
    if name in _LOGICAL:
        return _compile_truth(expression)
    if name in _GIVES_TERM:
        term = compile_expression(expression)
        return lambda row: value_of(term(row))
    if name in TERMS_TO_VALUE:
        return _strict(TERMS_TO_VALUE[name], [compile_expression(argument) for argument in arguments])
    if name in VALUES_TO_VALUE:
        return _strict(VALUES_TO_VALUE[name], [compile_value(argument) for argument in arguments])
    return _always(None)


def _compile_truth(expression: Expression) -> Evaluator[bool]:
    if not isinstance(expression, Call) or expression.function not in _LOGICAL:
        value = compile_value(expression)
        return lambda row: truth_of(value(row))
    name, arguments = expression.function, expression.arguments
    if name in RELATIONS:
        return _comparison(name, *arguments)
    if name in ("||", "&&"):
        return _connective(name == "||", [_compile_truth(argument) for argument in arguments])
    if name == "BOUND":
        term = compile_expression(arguments[0])
        return lambda row: term(row) is not None
    if name == "IN":
        return _membership(arguments[0], arguments[1:])
    operand = _compile_truth(arguments[0]) if name == "!" else _membership(arguments[0], arguments[1:])
    return lambda row: None if (truth := operand(row)) is None else not truth


def _always(result: T | None) -> Evaluator[T]:
    return lambda _: result


def _strict(function: Callable[..., T | None], arguments: Sequence[Evaluator[Any]]) -> Evaluator[T]:
    if len(arguments) == 1:
        (only,) = arguments
        return lambda row: None if (a := only(row)) is None else function(a)
    if len(arguments) == 2:
        left, right = arguments
        return lambda row: None if (a := left(row)) is None or (b := right(row)) is None else function(a, b)

    def evaluate(row: Row) -> T | None:
        values = [argument(row) for argument in arguments]
        return None if None in values else function(*values)

    return evaluate


def _connective(decisive: bool, operands: Sequence[Evaluator[bool]]) -> Evaluator[bool]:
    """`||` (decided by a true operand) or `&&` (by a false one). An error counts only if nothing decides."""

    def evaluate(row: Row) -> bool | None:
        result: bool | None = not decisive
        for operand in operands:
            truth = operand(row)
            if truth is decisive:
                return decisive
            if truth is None:
                result = None
        return result

    return evaluate


def _equals_only_itself(expression: Expression) -> bool:
    """Whether `=` with this constant is the same as comparing the terms."""
    return isinstance(expression, Constant) and (
        not is_literal(expression.term) or isinstance(value_of(expression.term), Tagged)
    )


def _comparison(name: str, left: Expression, right: Expression) -> Evaluator[bool]:
    if isinstance(left, Constant):
        name, left, right = _MIRRORED[name], right, left
    relation = RELATIONS[name]
    if not isinstance(right, Constant):
        return _strict(lambda a, b: compare(relation, a, b), [compile_value(left), compile_value(right)])
    if name in ("=", "!=") and _equals_only_itself(right):
        term, wanted = compile_expression(left), right.term
        return lambda row: None if (found := term(row)) is None else relation(found, wanted)
    operand, constant = compile_value(left), value_of(right.term)
    direct = type(constant) if type(constant) in SELF_ORDERED else None

    def evaluate(row: Row) -> bool | None:
        value = operand(row)
        if type(value) is direct:
            return relation(value, constant)
        return None if value is None else compare(relation, value, constant)

    return evaluate


def _membership(needle: Expression, members: Sequence[Expression]) -> Evaluator[bool]:
    """A disjunction of `=`, in which the needle is evaluated once and IRIs are looked up in a set."""
    if not members:
        return _always(False)
    term = compile_expression(needle)
    terms = {member.term for member in members if isinstance(member, Constant) and _equals_only_itself(member)}
    others = [compile_value(member) for member in members if not _equals_only_itself(member)]
    equal = RELATIONS["="]

    def evaluate(row: Row) -> bool | None:
        found = term(row)
        if found is None:
            return None
        if found in terms or not others:
            return found in terms
        value = value_of(found)
        result: bool | None = False
        for other in others:
            same = None if (member := other(row)) is None else compare(equal, value, member)
            if same:
                return True
            if same is None:
                result = None
        return result

    return evaluate


def _coalesce(arguments: Sequence[Expression]) -> Evaluator[Term]:
    options = [compile_expression(argument) for argument in arguments]

    def evaluate(row: Row) -> Term | None:
        for option in options:
            if (term := option(row)) is not None:
                return term
        return None

    return evaluate


def _salted(call: Call) -> Evaluator[Term]:
    spell, salt, over = DIGEST_TO_TERM[call.function], call.salt, call.over
    label = compile_value(call.arguments[0]) if call.arguments else _always("")

    def evaluate(row: Row) -> Term | None:
        text = label(row)
        if not isinstance(text, str):
            return None
        return spell(bytes.fromhex(fingerprint(salt, text, [row[column] for column in over])))

    return evaluate
