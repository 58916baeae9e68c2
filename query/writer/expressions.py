"""Writes terms, paths and expressions."""

import re
from abc import ABC, abstractmethod

from sparqlwatch.model.terms import RDF_TYPE, XSD, literal
from sparqlwatch.query import algebra as a
from sparqlwatch.query.writer.names import Names

_BARE = re.compile(
    rf'"(-?[0-9]+)"\^\^<{XSD}integer>|"(-?[0-9]+\.[0-9]+)"\^\^<{XSD}decimal>'
    rf'|"(-?[0-9]+(?:\.[0-9]+)?[eE][+-]?[0-9]+)"\^\^<{XSD}double>|"(true|false)"\^\^<{XSD}boolean>'
)
_INFIX = frozenset({"||", "&&", "=", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/"})
_PREFIX = {"!": "!", "NEG": "-", "POS": "+"}
_MEMBERSHIP = {"IN": "IN", "NOT_IN": "NOT IN"}


def write_path(path: a.PropertyPath) -> str:
    match path:
        case a.Sequence(paths):
            return "/".join(_bracketed(part, a.Sequence, a.Alternative) for part in paths)
        case a.Alternative(paths):
            return "|".join(_bracketed(part, a.Alternative) for part in paths)
        case a.Inverse(inner):
            return "^" + _bracketed(inner, a.Sequence, a.Alternative, a.Inverse)
        case a.Repeat(inner, modifier):
            return (inner if isinstance(inner, str) else f"({write_path(inner)})") + modifier
        case a.NegatedSet(forward, backward):
            return f"!({'|'.join([*forward, *('^' + member for member in backward)])})"
    return path


def _bracketed(path: a.PropertyPath, *kinds: type) -> str:
    return f"({write_path(path)})" if isinstance(path, kinds) else write_path(path)


class ExpressionWriter(ABC):
    def __init__(self, names: Names) -> None:
        self.names = names
        self.needs_base = False
        self._aggregates: dict[a.Variable, a.Aggregate] = {}

    @abstractmethod
    def group(self, pattern: a.Pattern) -> str:
        """The pattern in braces."""

    def slot(self, slot: a.Slot) -> str:
        if isinstance(slot, a.Variable):
            return "?" + self.names(slot)
        if slot[0] == '"' and (bare := _BARE.fullmatch(slot)):
            return bare[bare.lastindex or 0]
        return slot

    def verb(self, statement: a.Triple | a.Path) -> str:
        if isinstance(statement, a.Path):
            return write_path(statement.path)
        return "a" if statement.predicate == RDF_TYPE else self.slot(statement.predicate)

    def expression(self, expression: a.Expression) -> str:
        match expression:
            case a.Variable():
                aggregate = self._aggregates.get(expression)
                return self.slot(expression) if aggregate is None else self.expression(aggregate)
            case a.Constant(term, spelling):
                return self.slot(spelling or term)
            case a.Exists(pattern):
                return "EXISTS " + self.group(pattern)
            case a.Aggregate(function, argument, distinct, separator):
                inner = "*" if argument is None else self.expression(argument)
                option = f"; SEPARATOR={literal(separator)}" * (function == "GROUP_CONCAT")  # Virtuoso needs one.
                return f"{function}({'DISTINCT ' * distinct}{inner}{option})"
        return self._call(expression)

    def _call(self, call: a.Call) -> str:
        function, arguments = call.function, call.arguments
        if function in _INFIX:
            # Equal connectives need no brackets, and some endpoints limit how deeply those nest.
            chained = function if function in ("||", "&&") else None
            return f" {function} ".join([self._operand(argument, chained) for argument in arguments])
        if function == "!" and isinstance(arguments[0], a.Exists):
            return "NOT " + self.expression(arguments[0])
        if function in _PREFIX:
            operand = self._operand(arguments[0])
            return _PREFIX[function] + (f"({operand})" if isinstance(arguments[0], a.Constant) else operand)
        if function in _MEMBERSHIP:
            left = self._operand(arguments[0])
            return f"{left} {_MEMBERSHIP[function]} ({', '.join(map(self.expression, arguments[1:]))})"
        self.needs_base |= function == "IRI"
        return f"{function}({'DISTINCT ' * call.distinct}{', '.join(map(self.expression, arguments))})"

    def _operand(self, expression: a.Expression, chained: str | None = None) -> str:
        text = self.expression(expression)
        if isinstance(expression, a.Call) and expression.function != chained:
            function = expression.function
            if function in _INFIX or function in _MEMBERSHIP or function in _PREFIX:
                return f"({text})"
        return text
