"""The provenance of a view: each visible row with the sum of the node's rows that agree with it."""

from collections.abc import Iterable
from operator import itemgetter

from sparqlwatch.model.plan import Output
from sparqlwatch.model.provenance import Sum, product_json
from sparqlwatch.model.rows import Row, ZSet
from sparqlwatch.operators.circuit.columns import picker
from sparqlwatch.operators.results.render import Line


class _VisibleRow:
    """One visible row. Most have one derivation, and need no `Sum`."""

    __slots__ = ("count", "derivations", "line", "row")

    def __init__(self, row: Row) -> None:
        self.row = row
        self.count = 0
        self.derivations: Row | Sum = ()
        self.line: Line | None = None


class Polynomials:
    """The present line of each visible row."""

    def __init__(self, output: Output, cap: int) -> None:
        self._width = output.width
        self._factors = picker(output.provenance or ())
        self._cap = cap
        self._rows: dict[Row, _VisibleRow] = {}

    def line(self, row: Row) -> Line:
        line = self._rows[row].line
        assert line is not None
        return line

    def snapshot(self) -> list[Line]:
        return [held.line for held in self._rows.values() if held.line is not None]

    def apply(self, change: ZSet) -> tuple[list[Line], list[Line]]:
        removed: list[Line] = []
        added: list[Line] = []
        for held in self._update(change):
            old = held.line
            if held.count:
                terms = held.derivations
                text, truncated = terms.json() if isinstance(terms, Sum) else product_json(terms, held.count, self._cap)
                held.line = Line(held.row, held.count, None, text, truncated)
                if held.line == old:
                    continue
                added.append(held.line)
            else:
                del self._rows[held.row]
            if old is not None:
                removed.append(old)
        return removed, added

    def _update(self, change: ZSet) -> Iterable[_VisibleRow]:
        width, factors_of, rows = self._width, self._factors, self._rows
        touched: dict[_VisibleRow, None] = {}
        # Removals come first, so that a row whose one derivation is replaced still needs no sum.
        for row, weight in sorted(change.items(), key=itemgetter(1)):
            visible = row[:width]
            if (held := rows.get(visible)) is None:
                held = rows[visible] = _VisibleRow(visible)
            touched[held] = None
            before = held.count
            held.count += weight
            if not before:
                held.derivations = factors_of(row)
            elif held.count:
                if isinstance(terms := held.derivations, Sum):
                    terms.add(factors_of(row), weight)
                elif terms != (factors := factors_of(row)):
                    total = held.derivations = Sum(self._cap)
                    total.add(terms, before)
                    total.add(factors, weight)
        return touched
