"""Changes of a plan's output node as the lines that readers see.

Folding the lines gives the visible columns of the node, in order. A step that leaves that sequence and its
polynomials as they were gives no lines. With provenance a row is always replaced whole: it is removed with its
old count and polynomial, and added with the new ones.
"""

from collections.abc import Iterable
from itertools import chain, islice, starmap

from sparqlwatch.model.plan import Output
from sparqlwatch.model.rows import Row, ZSet, consolidate
from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.results.polynomials import Polynomials
from sparqlwatch.operators.results.positions import Order
from sparqlwatch.operators.results.render import Line


class View:
    """Give `apply` every change of `output.node`, starting with its first contents."""

    __slots__ = ("_order", "_polynomials", "_width")

    def __init__(self, output: Output, limits: Limits) -> None:
        self._width = output.width
        self._polynomials = None if output.provenance is None else Polynomials(output, limits.monomials)
        self._order = Order(output) if output.order else None

    def prime(self, contents: Iterable[tuple[Row, int]]) -> None:
        """`apply`, where the lines are not wanted."""
        if self._polynomials is not None or self._order is not None:
            self.apply(consolidate(contents))

    def apply(self, change: ZSet) -> tuple[list[Line], list[Line]]:
        """The removed lines and the added ones."""
        if self._polynomials is not None:
            removed, added = self._polynomials.apply(change)
            if self._order is not None:
                return self._order.apply_whole(change, removed, added, self._polynomials.line)
            return removed, added
        if self._order is not None:
            return self._order.apply(change)
        rows = self._visible(change).items()
        return (
            [Line(row, -weight) for row, weight in rows if weight < 0],
            [Line(row, weight) for row, weight in rows if weight > 0],
        )

    def snapshot(self, contents: Iterable[tuple[Row, int]]) -> Iterable[Line]:
        """The whole result. `contents` are the node's present rows, of which a plain view keeps no copy."""
        if self._order is not None:
            return self._order.snapshot(None if self._polynomials is None else self._polynomials.line)
        if self._polynomials is not None:
            return self._polynomials.snapshot()
        rest = iter(contents)
        first = list(islice(rest, 1))
        rows: Iterable[tuple[Row, int]] = chain(first, rest)
        if first and len(first[0][0]) > self._width:
            rows = self._visible(consolidate(rows)).items()
        return starmap(Line, rows)

    def _visible(self, rows: ZSet) -> ZSet:
        width = self._width
        if len(next(iter(rows), ())) <= width:
            return rows
        return consolidate([(row[:width], weight) for row, weight in rows.items()])
