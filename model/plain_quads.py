"""Quads that are still text.

Most N-Quads lines already spell their terms as the product does. Splitting such a line is several times cheaper
than parsing it and spelling its terms again, so they are parsed only for a reader that wants pyoxigraph objects.
"""

from collections.abc import Iterator, Sequence
from typing import overload

from pyoxigraph import Quad, RdfFormat, parse

from sparqlwatch.model.terms import Term


class PlainQuads(Sequence[Quad]):
    """Lines that are known to be valid and canonical, with single spaces, each ended by `ending`."""

    __slots__ = ("_count", "_parsed", "_texts", "ending", "graph")

    def __init__(self, text: str, graph: Term | None, count: int | None = None) -> None:
        self.ending = f" {graph} .\n" if graph else " .\n"
        self._texts = [text]
        self._count = text.count("\n") if count is None else count
        self.graph = graph
        self._parsed: list[Quad] | None = None

    @property
    def text(self) -> str:
        if len(self._texts) > 1:
            self._texts = ["".join(self._texts)]
        return self._texts[0]

    def extend(self, other: "PlainQuads") -> None:
        """Both are of one graph."""
        self._texts += other._texts
        self._count += other._count
        self._parsed = None

    def lines(self) -> list[str]:
        """Each is three terms joined by spaces. Only the last may hold a space."""
        return self.text.split(self.ending)[:-1]

    def having(self, predicate: Term) -> list[tuple[Term, Term, Term]]:
        """The triples with this predicate. It does not split the other lines."""
        text, found = self.text, []
        needle = f" {predicate} "
        skipped, cut = len(predicate) + 2, len(self.ending) - 1
        at = text.find(needle)
        while at >= 0:
            subject, end = text[text.rfind("\n", 0, at) + 1 : at], text.find("\n", at)
            if " " not in subject:  # Else the needle lies in a literal, or is an object and a graph.
                found.append((subject, predicate, text[at + skipped : end - cut]))
            at = text.find(needle, end)
        return found

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Quad]:
        return iter(self._quads())

    @overload
    def __getitem__(self, index: int) -> Quad: ...
    @overload
    def __getitem__(self, index: slice) -> list[Quad]: ...
    def __getitem__(self, index: int | slice) -> Quad | list[Quad]:
        return self._quads()[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._quads() == list(other)

    def _quads(self) -> list[Quad]:
        if self._parsed is None:
            self._parsed = list(parse(self.text, RdfFormat.N_QUADS, lenient=True))
        return self._parsed


def plain(quads: Sequence[Quad]) -> PlainQuads:
    if type(quads) is PlainQuads:
        return quads
    return PlainQuads("".join([f"{quad.triple} .\n" for quad in quads]), None, len(quads))


def triple_lines(quads: Sequence[Quad]) -> list[str]:
    """`PlainQuads.lines` for any quads. Blank nodes have the parser's labels."""
    return quads.lines() if type(quads) is PlainQuads else [str(quad.triple) for quad in quads]


def term_triples(quads: Sequence[Quad]) -> list[list[Term]]:
    """The subject, predicate and object of each. Blank nodes have the parser's labels."""
    return [line.split(" ", 2) for line in triple_lines(quads)]
