"""Writes graph patterns, so that parsing the text gives an equivalent pattern with its parts in the same order."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Collection
from functools import cached_property

from sparqlwatch.query import algebra as a
from sparqlwatch.query.traversal import conjuncts, walk
from sparqlwatch.query.writer.abbreviations import Abbreviator, Statement
from sparqlwatch.query.writer.expressions import ExpressionWriter
from sparqlwatch.query.writer.names import Names, blank_uses

SELECTS = (a.Project, a.Distinct, a.Reduced, a.Slice, a.OrderBy, a.Group)
"""The operators that only a SELECT can express."""


def _statements(pattern: a.Pattern) -> list[Statement]:
    return list(pattern.triples) if isinstance(pattern, a.Bgp) else [pattern] if isinstance(pattern, a.Path) else []


class PatternWriter(ExpressionWriter):
    """`root` holds all that will be written. A blank node among `exported` is written as a variable."""

    def __init__(
        self, names: Names, root: a.Pattern, *, exported: Collection[a.Variable] = (), indented: bool = False
    ) -> None:
        super().__init__(names)
        self._root, self._exported, self._indented = root, exported, indented
        self.named_subqueries: list[str] = []
        """The WITH clauses for the INCLUDEs that have been written, each after those that it includes."""
        self._set_names: dict[a.Pattern, str] = {}

    @abstractmethod
    def select(self, pattern: a.Pattern) -> str:
        """The pattern as a subquery."""

    def block(self, lines: list[str]) -> str:
        if self._indented and (len(lines) > 1 or any("\n" in line for line in lines)):
            return "{\n" + "\n".join("  " + line.replace("\n", "\n  ") for line in lines) + "\n}"
        return " ".join(["{", *lines, "}"])

    def group(self, pattern: a.Pattern) -> str:
        return self.block(self.body(pattern))

    def body(self, pattern: a.Pattern) -> list[str]:
        """The lines of a whole group. Its filters apply to all of it, so nothing may follow them."""
        if isinstance(pattern, a.Filter):
            return self.body(pattern.pattern) + self._filters(pattern.condition)
        return self._leading(pattern)

    def _filters(self, condition: a.Expression | None) -> list[str]:
        lines = []
        for part in conjuncts(condition) if condition else ():
            text = self.expression(part)
            negated = part.arguments[0] if isinstance(part, a.Call) and part.function == "!" else part
            lines.append(f"FILTER {text}" if isinstance(negated, a.Exists) else f"FILTER({text})")
        return lines

    def _leading(self, pattern: a.Pattern) -> list[str]:
        """The first lines of a group. OPTIONAL, MINUS and BIND apply to all that is before them."""
        match pattern:
            case a.Bgp() | a.Path():
                return self._triples(_statements(pattern))
            case a.Join(patterns):
                return self._joined(patterns)
            case a.LeftJoin(left, right, condition):
                return [*self._leading(left), "OPTIONAL " + self.block(self._leading(right) + self._filters(condition))]
            case a.Minus(left, right):
                return [*self._leading(left), "MINUS " + self.group(right)]
            case a.Extend(child, variable, expression):
                return [*self._leading(child), f"BIND({self.expression(expression)} AS {self.slot(variable)})"]
        return [self._element(pattern)]

    def _joined(self, patterns: tuple[a.Pattern, ...]) -> list[str]:
        lines: list[str] = []
        run: list[Statement] = []
        for index, pattern in enumerate(patterns):
            if isinstance(pattern, a.Bgp | a.Path):
                run += _statements(pattern)
            else:
                lines += self._triples(run)
                lines += [self._element(pattern)] if index else self._leading(pattern)
                run = []
        return lines + self._triples(run)

    def _element(self, pattern: a.Pattern) -> str:
        """Text that is joined with what is before it."""
        match pattern:
            case a.Service(endpoint, child, silent):
                return f"SERVICE {'SILENT ' * silent}{self.slot(endpoint)} {self.group(child)}"
            case a.Union(patterns):
                return ("\nUNION " if self._indented else " UNION ").join(map(self.group, patterns))
            case a.Graph(name, child):
                return f"GRAPH {self.slot(name)} {self.group(child)}"
            case a.Window(name, child):
                return f"WINDOW {self.slot(name)} {self.group(child)}"
            case a.Values():
                return self.values(pattern)
            case a.Include(child):
                return f"INCLUDE {self._set_name(child)}"
            case a.Options(child, tokens, of_group):
                text = self._braced(child) if of_group else self._statement(_statements(child)[0], self.slot)
                return f"{text.removesuffix(' .')} OPTION ( {' '.join(map(self.slot, tokens))} ) ."
        return self._braced(pattern)

    def _braced(self, pattern: a.Pattern) -> str:
        return self.block([self.select(pattern)]) if isinstance(pattern, SELECTS) else self.group(pattern)

    def _set_name(self, subquery: a.Pattern) -> str:
        if subquery not in self._set_names:
            text = self._braced(subquery)
            self._set_names[subquery] = f"%s{len(self._set_names)}"
            self.named_subqueries.append(f"WITH {text} AS {self._set_names[subquery]}")
        return self._set_names[subquery]

    def values(self, values: a.Values) -> str:
        names = " ".join(map(self.slot, values.variables))
        rows = [
            " ".join(
                "UNDEF" if term is None else self.slot((values.spelling and values.spelling[i][j]) or term)
                for j, term in enumerate(row)
            )
            for i, row in enumerate(values.rows)
        ]
        if len(values.variables) != 1:
            names, rows = f"({names})", [f"({row})" for row in rows]
        return " ".join(["VALUES", names, "{", *rows, "}"])

    @cached_property
    def _blank_uses(self) -> Counter[a.Slot]:
        parts = walk(self._root)
        return blank_uses([statement for part in parts for statement in _statements(part)])

    def _triples(self, statements: list[Statement]) -> list[str]:
        uses = blank_uses(statements)
        blanks = {slot for slot in uses if self._blank_uses[slot] <= uses[slot] and slot not in self._exported}
        if blanks and (lines := Abbreviator(statements, blanks, self.slot, self.verb).lines()):
            return lines

        def labelled(slot: a.Slot) -> str:
            return "_:" + self.slot(slot)[1:] if slot in blanks else self.slot(slot)

        return [self._statement(statement, labelled if blanks else self.slot) for statement in statements]

    def _statement(self, statement: Statement, node: Callable[[a.Slot], str]) -> str:
        return f"{node(statement.subject)} {self.verb(statement)} {node(statement.spelling or statement.object)} ."
