"""The actions for triples, paths and group graph patterns (section 18.2.2)."""

from itertools import groupby
from typing import Literal, NamedTuple, TypeAlias

from sparqlwatch.model.terms import RDF, Term
from sparqlwatch.query import algebra as a
from sparqlwatch.query.grammar.expressions import ExpressionActions, refuse_aggregates
from sparqlwatch.query.grammar.limits import MAX_DEPTH, TOO_DEEP, check_width
from sparqlwatch.query.grammar.problem import Problem
from sparqlwatch.query.grammar.terms import Reading, Spelled, canonical, spelling
from sparqlwatch.query.traversal import connect, in_scope, join

Statement: TypeAlias = a.Triple | a.Path | a.Options


class _Nested(NamedTuple):
    """`[ ... ]` or `( ... )`: a blank node, and what is said of it."""

    node: a.Variable
    statements: list[Statement]


class ObjectWithOptions(NamedTuple):
    node: "Node"
    tokens: tuple[a.Slot, ...]


class _Optional(NamedTuple):
    pattern: a.Pattern
    condition: a.Expression | None


class _Minus(NamedTuple):
    pattern: a.Pattern


class _Filter(NamedTuple):
    condition: a.Expression


class _Bind(NamedTuple):
    expression: a.Expression
    variable: a.Variable
    offset: int


Node: TypeAlias = a.Slot | _Nested | ObjectWithOptions
_Verb: TypeAlias = a.Variable | a.PropertyPath
_Properties: TypeAlias = list[tuple[_Verb, list[Node]]]
_Element: TypeAlias = a.Triple | a.Pattern | _Optional | _Minus | _Filter | _Bind


def _statements(subject: a.Slot, properties: _Properties) -> list[Statement]:
    """What is said of a nested node directly follows the statement that holds it. The writer relies on that."""
    found: list[Statement] = []
    for verb, nodes in properties:
        for node in nodes:
            if isinstance(node, ObjectWithOptions):
                first, *said = _statements(subject, [(verb, [node.node])])
                found += [a.Options(a.Bgp((first,)) if isinstance(first, a.Triple) else first, node.tokens), *said]
                continue
            slot, said = node if isinstance(node, _Nested) else (node, [])
            if isinstance(verb, str | a.Variable):
                found.append(a.Triple(subject, verb, canonical(slot), spelling(slot)))
            else:
                found.append(a.Path(subject, verb, canonical(slot), spelling(slot)))
            found += said
    return found


class PatternActions(ExpressionActions):
    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.windows_used: list[tuple[a.Slot, int]] = []
        self._labels: set[a.Variable] = set()
        self._own_filter: a.Filter | None = None

    def first_property(self, verb: _Verb, nodes: list[Node]) -> _Properties:
        return [(verb, nodes)]

    def next_property(self, properties: _Properties, verb: _Verb, nodes: list[Node]) -> _Properties:
        properties.append((verb, nodes))
        return properties

    def same_subject(self, subject: a.Slot | _Nested, properties: _Properties | None = None) -> list[Statement]:
        if isinstance(subject, _Nested):
            return subject.statements + _statements(subject.node, properties or [])
        return _statements(canonical(subject), properties or [])

    def blank_properties(self, properties: _Properties) -> _Nested:
        node = self.fresh_blank()
        return _Nested(node, _statements(node, properties))

    def collection(self, members: list[Node]) -> _Nested:
        cells = [self.fresh_blank() for _ in members]
        rests: list[a.Slot] = [*cells[1:], self.nil()]
        statements = []
        for cell, member, rest in zip(cells, members, rests, strict=True):
            statements += _statements(cell, [(f"<{RDF}first>", [member]), (f"<{RDF}rest>", [rest])])
        return _Nested(cells[0], statements)

    def path_alternative(self, paths: list[a.PropertyPath]) -> a.Alternative:
        check_width(len(paths), "alternatives in a path")
        return a.Alternative(tuple(paths))

    def path_sequence(self, paths: list[a.PropertyPath]) -> a.Sequence:
        return a.Sequence(tuple(paths))

    def inverse(self, path: a.PropertyPath) -> a.Inverse:
        return a.Inverse(path)

    def repeat(self, path: a.PropertyPath, modifier: Literal["?", "*", "+"]) -> a.Repeat:
        return a.Repeat(path, modifier)

    def negated_one(self, member: Term | a.Inverse) -> a.NegatedSet:
        return self.negated_set([member])

    def negated_set(self, members: list[Term | a.Inverse] | None = None) -> a.NegatedSet:
        forward = tuple(member for member in members or () if isinstance(member, str))
        return a.NegatedSet(forward, tuple(str(m.path) for m in members or () if isinstance(m, a.Inverse)))

    def one_column(self, variable: a.Variable, cells: list[Term | None]) -> a.Values:
        return self.table([variable], [([cell], self.offset) for cell in cells])

    def table(self, variables: list[a.Variable], rows: list[tuple[list[Term | None], int]]) -> a.Values:
        check_width(len(variables), "variables in VALUES")
        if len(set(variables)) < len(variables):
            raise Problem("VALUES names a variable twice")
        for row, offset in rows:
            if len(row) != len(variables):
                raise Problem(f"each row of this VALUES needs {len(variables)} values, not {len(row)}", offset)
        written = None
        if any(isinstance(cell, Spelled) for row, _ in rows for cell in row):
            written = tuple(tuple(map(spelling, row)) for row, _ in rows)
        return a.Values(tuple(variables), tuple(tuple(map(canonical, row)) for row, _ in rows), written)

    def union(self, patterns: list[a.Pattern]) -> a.Pattern:
        check_width(len(patterns), "branches of a UNION")
        return patterns[0] if len(patterns) == 1 else a.Union(tuple(patterns))

    def optional(self, pattern: a.Pattern) -> _Optional:
        """Only the group's own filters see the left side, not those of a group within it."""
        if isinstance(pattern, a.Filter) and pattern is self._own_filter:
            return _Optional(pattern.pattern, pattern.condition)
        return _Optional(pattern, None)

    def minus(self, pattern: a.Pattern) -> _Minus:
        return _Minus(pattern)

    def graph(self, name: a.Slot, pattern: a.Pattern) -> a.Graph:
        return a.Graph(name, pattern)

    def window(self, name: a.Slot, pattern: a.Pattern) -> a.Window:
        self.windows_used.append((name, self.offset))
        return a.Window(name, pattern)

    def enter_service(self, endpoint: a.Slot) -> a.Slot:
        self.endpoints.insert(0, endpoint[1:-1] if isinstance(endpoint, str) else "")
        return endpoint

    def service(self, endpoint: a.Slot, pattern: a.Pattern, silent: bool = False) -> a.Service:
        del self.endpoints[0]
        return a.Service(endpoint, pattern, silent)

    def silent_service(self, endpoint: a.Slot, pattern: a.Pattern) -> a.Service:
        return self.service(endpoint, pattern, silent=True)

    def filter(self, condition: a.Expression) -> _Filter:
        refuse_aggregates(condition, "FILTER")
        return _Filter(condition)

    def bind(self, expression: a.Expression, variable: a.Variable) -> _Bind:
        refuse_aggregates(expression, "BIND")
        return _Bind(expression, variable, self.offset)

    def more_elements(self, elements: list[_Element], element: _Element, triples: list[Statement]) -> list[_Element]:
        # A nested group that is a lone path is wrapped, since it is no part of the basic graph pattern around it.
        elements.append(a.Join((element,)) if isinstance(element, a.Path) else element)
        elements += triples
        return elements

    def _basic(self, statements: list[a.Triple | a.Path]) -> list[a.Pattern]:
        """One basic graph pattern, cut at its paths."""
        labels = {
            slot
            for statement in statements
            for slot in (statement.subject, statement.object)
            if isinstance(slot, a.Variable) and slot.name.startswith("_:")
        }
        if reused := labels & self._labels:
            name = min(label.name for label in reused)
            raise Problem(f"the blank node {name} is used in two basic graph patterns: use a variable instead")
        self._labels |= labels
        parts: list[a.Pattern] = []
        for _, group in groupby(statements, type):
            run = list(group)
            triples = tuple(statement for statement in run if isinstance(statement, a.Triple))
            parts += [a.Bgp(triples)] if triples else [path for path in run if isinstance(path, a.Path)]
        return parts

    def group(self, elements: list[_Element]) -> a.Pattern:
        parts: list[a.Pattern] = []
        statements: list[a.Triple | a.Path] = []
        filters: list[a.Expression] = []
        scope: set[a.Variable] | None = set() if any(isinstance(e, _Bind) for e in elements) else None
        chained = 0

        def add(patterns: list[a.Pattern]) -> None:
            parts.extend(patterns)
            if scope is not None:
                scope.update(*map(in_scope, patterns))

        for element in elements:
            if isinstance(element, a.Triple | a.Path):
                statements.append(element)
                continue
            if isinstance(element, _Filter):
                filters.append(element.condition)
                continue
            if statements:
                add(self._basic(statements))
                statements = []
            if (chained := chained + 1) > MAX_DEPTH:
                raise Problem(TOO_DEEP)
            if isinstance(element, _Optional):
                parts[:] = [a.LeftJoin(join(parts), *element)]
                if scope is not None:
                    scope.update(in_scope(element.pattern))
            elif isinstance(element, _Minus):
                parts[:] = [a.Minus(join(parts), element.pattern)]
            elif isinstance(element, _Bind):
                assert scope is not None
                if element.variable in scope:
                    raise Problem(f"BIND cannot assign ?{element.variable.name}: it is already in use", element.offset)
                parts[:] = [a.Extend(join(parts), element.variable, element.expression)]
                scope.add(element.variable)
            else:
                add([element])
        pattern = join(parts + self._basic(statements) if statements else parts)
        self._own_filter = a.Filter(pattern, connect("&&", filters)) if filters else None
        return self._own_filter or pattern
