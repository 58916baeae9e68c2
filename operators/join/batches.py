"""A bucket's share of the rows of each batch of events. It is stored as it came, and decoded when it is first read."""

from bisect import bisect_left
from collections.abc import Iterator, Set
from operator import itemgetter

from sparqlwatch.model.rows import Row
from sparqlwatch.operators.join.messages import Piece
from sparqlwatch.operators.patterns.coded import CodedRows

_FEW_OPERANDS = 16


class BatchRows:
    """`names` are those under which its parts are stored. A prober sends a batch in several."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._coded: list[CodedRows] = []
        self._operands: dict[str, tuple[list[int], list[Row]]] = {}
        self._by_line: tuple[list[int], list[str]] | None = None

    def add(self, name: str, part: CodedRows) -> None:
        self.names.append(name)
        self._coded.append(part)

    def of(self, piece: Piece, wanted: Set[str]) -> Iterator[tuple[str, list[Row]]]:
        """The rows that these operands have in the piece."""
        while self._coded:
            self._decode(self._coded.pop())
        for operand in self._operands.keys() & wanted if len(wanted) <= _FEW_OPERANDS else self._in(piece) & wanted:
            lines, rows = self._operands[operand]
            first = bisect_left(lines, piece.start)
            if own := rows[first : bisect_left(lines, piece.end, first)]:
                yield operand, own

    def _decode(self, part: CodedRows) -> None:
        self._by_line = None
        for operand, lines, rows in part.decoded():
            if before := self._operands.get(operand):
                merged = sorted(zip(before[0] + lines, before[1] + rows, strict=True), key=itemgetter(0))
                lines, rows = [line for line, _ in merged], [row for _, row in merged]
            self._operands[operand] = lines, rows

    def _in(self, piece: Piece) -> set[str]:
        """The operands that have rows in it."""
        if self._by_line is None:
            pairs = [(line, operand) for operand, (lines, _) in self._operands.items() for line in lines]
            pairs.sort(key=itemgetter(0))
            self._by_line = [line for line, _ in pairs], [operand for _, operand in pairs]
        lines, operands = self._by_line
        return set(operands[bisect_left(lines, piece.start) : bisect_left(lines, piece.end)])
