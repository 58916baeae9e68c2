"""A clause with gaps for its constants.

Law: put a variable in each gap, and start the WHERE with a VALUES that has a numbered row of constants for each of
several clauses. Then the answer's rows with one number are those of that clause alone.

That holds for a place at which the variable has its value before anything depends on it. So a constant stays in the
text if it is within a subquery or MINUS, or after an OPTIONAL, FILTER or BIND that is not of the outermost group.
"""

import re

from msgspec.structs import replace

from sparqlwatch.model.merging import NUMBER, Template
from sparqlwatch.model.terms import XSD_STRING, Term, is_iri, is_literal, literal, split_literal
from sparqlwatch.query import algebra as a
from sparqlwatch.query.merging.plain import DATE_TIME, DECIMAL, INTEGER, is_plain
from sparqlwatch.query.path_sources import may_be_empty
from sparqlwatch.query.writer.names import CanonicalNames
from sparqlwatch.query.writer.queries import QueryWriter
from sparqlwatch.query.writer.selects import SelectParts, select_parts

_NUMBER = a.Variable(".number")
_MARK = "\0"
"""Is around the number of a gap. No term can hold this character unescaped."""
_GAP = re.compile(rf"\?{_MARK}(\d+){_MARK}")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_COMPARISONS = {"=", "!=", "<", "<=", ">", ">="}
_MOST_ROWS = 100
"""Of a VALUES that the clause starts with."""


def template_of(
    pattern: a.Pattern, columns: tuple[a.Variable, ...], dataset: a.Dataset, base: str | None, is_ask: bool
) -> Template | None:
    if dataset.pragmas or not is_plain(pattern, labels=True):
        return None
    parts = select_parts(pattern)
    if parts.variables is None:
        parts = SelectParts(pattern, columns)
    if is_ask:
        parts.uniqueness = "DISTINCT "
    is_total = parts.group is not None and not parts.group.keys
    if parts.values or (is_total and not _counts_only(parts)) or isinstance(pattern, a.Group | a.OrderBy):
        return None
    gaps = _Gaps()
    where = gaps.outermost(parts.where)
    if not gaps.constants and not gaps.values:
        return None
    parts.variables, parts.order = (_NUMBER, *(parts.variables or ())), ()
    parts.group = parts.group and replace(parts.group, keys=(_NUMBER, *parts.group.keys))

    names = _Names(pattern)
    writer = QueryWriter(names, pattern, exported=columns)
    values = gaps.values or a.Values((), ((),))
    bound = tuple(map(names, values.variables))
    body = writer.where(parts, [f"?{_MARK}0{_MARK}", *writer.body(where)])
    pieces = _GAP.split(writer.complete([writer.selection(parts)], dataset, [body, *writer.modifiers(parts)], base))
    return Template(
        parts=tuple(pieces[::2]),
        variables=tuple(map(names, columns)),
        constants=tuple(writer.slot(gaps.constants[int(number) - 1]) for number in pieces[3::2]),
        names=bound,
        rows=tuple(tuple(map(str, row)) for row in values.rows),
        otherwise=(literal("0", INTEGER),) * len(columns) if is_total else None,
    )


def _counts_only(parts: SelectParts) -> bool:
    """What the other aggregates give over no rows differs between stores."""
    assert parts.group and parts.variables
    counts = {variable for variable, aggregate in parts.group.aggregates if aggregate.function == "COUNT"}
    return parts.having is None and all(parts.selected.get(variable) in counts for variable in parts.variables)


class _Names(CanonicalNames):
    def __call__(self, variable: a.Variable) -> str:
        if variable == _NUMBER:
            return NUMBER
        return variable.name if variable.name.startswith(_MARK) else super().__call__(variable)


class _Gaps:
    """Takes the constants out of a pattern."""

    def __init__(self) -> None:
        self.constants: list[Term] = []
        self.values: a.Values | None = None

    def outermost(self, pattern: a.Pattern) -> a.Pattern:
        """The elements of the WHERE itself, each of which follows the VALUES."""
        if isinstance(pattern, a.Filter):
            return a.Filter(self._leading(pattern.pattern), self._condition(pattern.condition))
        return self._leading(pattern)

    def _leading(self, pattern: a.Pattern) -> a.Pattern:
        match pattern:
            case a.Values(_, rows) if 0 < len(rows) <= _MOST_ROWS and all(c and is_iri(c) for row in rows for c in row):
                self.values = pattern
                return a.Bgp()
            case a.Extend(a.Bgp(()), variable, a.Constant(term)) if is_iri(term):
                return self._leading(a.Values((variable,), ((term,),)))
            case a.Extend(child):
                return replace(pattern, pattern=self._leading(child))
            case a.Join((first, *rest)):
                return a.Join((self._leading(first), *map(self._joined, rest)))
            case a.LeftJoin(left, right, condition):
                return a.LeftJoin(self._leading(left), self._joined(right), condition and self._condition(condition))
            case a.Minus(left):
                return replace(pattern, left=self._leading(left))
        return self._joined(pattern)

    def _joined(self, pattern: a.Pattern) -> a.Pattern:
        """A pattern that is evaluated by itself, and then joined."""
        match pattern:
            case a.Bgp(triples):
                return a.Bgp(tuple(replace(each, **self._ends(each)) for each in triples))
            case a.Path() if not may_be_empty(pattern.path):
                return replace(pattern, **self._ends(pattern))
            case a.Join(parts) | a.Union(parts):
                return replace(pattern, patterns=tuple(map(self._joined, parts)))
            case a.Graph(_, child) | a.Filter(child) | a.Extend(child):
                return replace(pattern, pattern=self._joined(child))
            case a.LeftJoin(left) | a.Minus(left):
                return replace(pattern, left=self._joined(left))
        return pattern

    def _ends(self, statement: a.Triple | a.Path) -> dict[str, a.Slot]:
        """Stores differ in which other literals a constant matches, as "01" may match 1."""
        ends = {"subject": statement.subject, "object": statement.object}
        return {
            end: self._gap(slot)
            for end, slot in ends.items()
            if isinstance(slot, str)
            and (is_iri(slot) or (end == "object" and not statement.spelling and _is_exact(slot)))
        }

    def _condition(self, expression: a.Expression) -> a.Expression:
        """`?x = <iri>` stays, as a store looks that up but would scan for a variable.

        So does `?x = 1`, as Virtuoso then answers with the constant in place of a 1.0 that it holds.
        """
        if not isinstance(expression, a.Call):
            return expression
        if expression.function in ("&&", "||"):
            return replace(expression, arguments=tuple(map(self._condition, expression.arguments)))
        if expression.function not in _COMPARISONS:
            return expression
        operands = (self._operand(operand, expression.function) for operand in expression.arguments)
        return replace(expression, arguments=tuple(operands))

    def _operand(self, operand: a.Expression, relation: str) -> a.Expression:
        if not isinstance(operand, a.Constant) or operand.spelling:
            return operand
        if not is_literal(operand.term):
            return self._gap(operand.term) if relation == "!=" and is_iri(operand.term) else operand
        datatype = split_literal(operand.term)[1]
        if relation == "=" and datatype in (INTEGER, DECIMAL, DATE_TIME):
            return operand
        is_gap = _is_exact(operand.term) or datatype in (DECIMAL, DATE_TIME)
        return self._gap(operand.term) if is_gap else operand

    def _gap(self, term: Term) -> a.Variable:
        self.constants.append(term)
        return a.Variable(f"{_MARK}{len(self.constants)}{_MARK}")


def _is_exact(term: Term) -> bool:
    """Whether it is a string, or an integer in its one usual spelling."""
    text, datatype, language = split_literal(term)
    return "\\" not in text and (
        bool(language) or datatype == XSD_STRING or (datatype == INTEGER and bool(_WHOLE_NUMBER.fullmatch(text)))
    )
