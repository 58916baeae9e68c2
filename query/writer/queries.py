"""Writes subqueries and the four query forms.

The WHERE clause is always written before what stands in front of it, so that canonical names follow the pattern.
"""

from collections.abc import Sequence

from sparqlwatch.model.times import format_duration
from sparqlwatch.query import algebra as a
from sparqlwatch.query.traversal import in_scope
from sparqlwatch.query.writer.patterns import PatternWriter
from sparqlwatch.query.writer.selects import SelectParts, select_parts

_PLACEHOLDER = a.Variable(".found")


def _dataset_clauses(dataset: a.Dataset) -> list[str]:
    return [f"FROM {graph}" for graph in dataset.default] + [f"FROM NAMED {graph}" for graph in dataset.named]


def _window(window: a.WindowDeclaration) -> str:
    source = f"FROM NAMED WINDOW {window.name} ON" if window.name else "FROM STREAM"
    size, step = (
        format_duration(amount) if window.unit == "time" else f"{amount} {window.unit.upper()}"
        for amount in (window.range, window.step)
    )
    return f"{source} {window.stream} [RANGE {size} STEP {step}]"


class QueryWriter(PatternWriter):
    def query(self, query: a.Query) -> str:
        parts = select_parts(query.pattern) if query.form == "select" else _unprojected(query.pattern)
        where = self.where(parts)
        sources = [*map(_window, query.windows), *(f"FROM STREAM {stream}" for stream in query.streams)]
        if query.form == "select":
            head = self.selection(parts)
        elif query.form == "construct":
            head = "CONSTRUCT " + self.block(
                [f"{self.slot(t.subject)} {self.verb(t)} {self.slot(t.spelling or t.object)} ." for t in query.template]
            )
        elif query.form == "describe":
            head = "DESCRIBE " + (" ".join(map(self.slot, query.described)) or "*")
            where = "" if parts.where == a.Bgp() else where
        else:
            head = "ASK"
        register = f"REGISTER {query.operator} <{query.name}> AS" if query.operator else ""
        return self.complete([register, head], query.dataset, [where, *self.modifiers(parts)], query.base, sources)

    def complete(
        self, head: list[str], dataset: a.Dataset, body: list[str], base: str | None, streams: Sequence[str] = ()
    ) -> str:
        """IRIs are already absolute, so only the function IRI needs the base."""
        prologue = [f"DEFINE {name} {', '.join(map(self.slot, values))}" for name, values in dataset.pragmas]
        prologue += [f"BASE <{base}>"] if base and self.needs_base else []
        return self._text([*prologue, *head, *_dataset_clauses(dataset), *streams, *self.named_subqueries, *body])

    def _text(self, clauses: list[str]) -> str:
        return ("\n" if self._indented else " ").join(filter(None, clauses))

    def select(self, pattern: a.Pattern) -> str:
        parts, outer = select_parts(pattern), self._aggregates
        self._aggregates = {}
        where = self.where(parts)
        text = self._text([self.selection(parts), where, *self.modifiers(parts)])
        self._aggregates = outer
        return text

    def where(self, parts: SelectParts, lines: Sequence[str] | None = None) -> str:
        if parts.group:
            self._aggregates.update(parts.group.aggregates)
        return "WHERE " + self.block(self.body(parts.where) if lines is None else list(lines))

    def selection(self, parts: SelectParts) -> str:
        variables = in_scope(parts.body) if parts.variables is None else parts.variables
        items = [self._assignment(v, parts.selected.get(v) or self._aggregates.get(v)) for v in variables]
        # A SELECT needs an item, and * would let through what is to be projected away.
        return f"SELECT {parts.uniqueness}{' '.join(items) or f'(1 AS {self.slot(_PLACEHOLDER)})'}"

    def _assignment(self, variable: a.Variable, expression: a.Expression | None) -> str:
        if expression is None:
            return self.slot(variable)
        return f"({self.expression(expression)} AS {self.slot(variable)})"

    def _group_key(self, variable: a.Variable, parts: SelectParts) -> str:
        expression = parts.keys.get(variable)
        if expression is not None and variable.hidden and parts.variables is not None:
            return f"({self.expression(expression)})"
        return self._assignment(variable, expression)

    def _order_key(self, key: a.OrderKey) -> str:
        text = self.expression(key.expression)
        if key.descending:
            return f"DESC({text})"
        return text if isinstance(key.expression, a.Variable) and not key.expression.hidden else f"ASC({text})"

    def modifiers(self, parts: SelectParts) -> list[str]:
        clauses = []
        if parts.group and parts.group.keys:
            clauses.append("GROUP BY " + " ".join(self._group_key(k, parts) for k in parts.group.keys))
        if parts.having:
            clauses.append(f"HAVING({self.expression(parts.having)})")
        if parts.order:
            clauses.append("ORDER BY " + " ".join(map(self._order_key, parts.order)))
        if parts.limit is not None:
            clauses.append(f"LIMIT {parts.limit}")
        if parts.offset:
            clauses.append(f"OFFSET {parts.offset}")
        if parts.values:
            clauses.append(self.values(parts.values))
        return clauses


def _unprojected(pattern: a.Pattern) -> SelectParts:
    """The parts of ASK, CONSTRUCT or DESCRIBE, where a projection belongs to a subquery."""
    parts = select_parts(pattern)
    return parts if parts.variables is None and not parts.uniqueness else SelectParts(pattern)
