"""The actions for the query forms, their datasets and their windows."""

from typing import Literal, NamedTuple, TypeAlias

from msgspec.structs import replace

from sparqlwatch.model.terms import Term
from sparqlwatch.query import algebra as a
from sparqlwatch.query.grammar.limits import check_depth
from sparqlwatch.query.grammar.modifiers import Item, Modifiers, Selection, modified
from sparqlwatch.query.grammar.patterns import Statement
from sparqlwatch.query.grammar.problem import Problem, quoted
from sparqlwatch.query.grammar.terms import Reading
from sparqlwatch.query.grammar.vendors import VendorActions
from sparqlwatch.query.grammar.windows import window_size
from sparqlwatch.query.traversal import visible

_MAX_ROWS = 2**62
_OPERATORS: dict[str, Literal["ISTREAM", "DSTREAM"]] = {"ISTREAM": "ISTREAM", "DSTREAM": "DSTREAM"}


class _From(NamedTuple):
    kind: Literal["default", "named", "stream"]
    iri: Term


_Sources: TypeAlias = list[_From | a.WindowDeclaration]


def _rows(digits: str) -> int:
    """No result is as long as the largest count, so a larger one means the same."""
    return min(int(digits.lstrip("0")[:20] or "0"), _MAX_ROWS)


def _instantiable(triples: tuple[a.Triple, ...]) -> tuple[a.Triple, ...]:
    """In a template, a blank node is a term."""
    labels: dict[a.Variable, Term] = {}

    def slot(node: a.Slot) -> a.Slot:
        return labels.setdefault(node, f"_:b{len(labels)}") if isinstance(node, a.Variable) and node.hidden else node

    return tuple(replace(triple, subject=slot(triple.subject), object=slot(triple.object)) for triple in triples)


class Actions(VendorActions):
    """Translates one query."""

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self._window_names: set[Term] = set()
        self._stream_windows: dict[tuple[object, ...], a.WindowDeclaration] = {}
        self._notes: list[str] = []

    def registered(self, _: None, register: tuple[str, str], __: None, query: a.Query) -> a.Query:
        """C-SPARQL's REGISTER QUERY and REGISTER STREAM report each whole window, as RSTREAM does."""
        return replace(query, operator=_OPERATORS.get(register[0], "RSTREAM"), name=register[1].strip("<>"))

    def main(self, _: None, query: a.Query) -> a.Query:
        return query

    def select_query(self, selection: Selection, sources: _Sources, where: a.Pattern, modifiers: Modifiers) -> a.Query:
        return self._complete(a.Query("select", self.subquery(selection, where, modifiers)), sources)

    def subquery(self, selection: Selection | None, where: a.Pattern, modifiers: Modifiers) -> a.Pattern:
        return modified(where, selection, modifiers, self.fresh_variable, may_reassign=bool(self.endpoints))

    def ask_query(self, sources: _Sources, where: a.Pattern, modifiers: Modifiers) -> a.Query:
        return self._complete(a.Query("ask", self.subquery(None, where, modifiers)), sources)

    def construct_query(
        self, template: tuple[a.Triple, ...], sources: _Sources, where: a.Pattern, modifiers: Modifiers
    ) -> a.Query:
        pattern = self.subquery(None, where, modifiers)
        return self._complete(a.Query("construct", pattern, _instantiable(template)), sources)

    def construct_where_query(self, sources: _Sources, template: tuple[a.Triple, ...], modifiers: Modifiers) -> a.Query:
        return self.construct_query(template, sources, a.Bgp(template), modifiers)

    def describe_query(
        self, targets: list[a.Slot] | None, sources: _Sources, where: a.Pattern | None, modifiers: Modifiers
    ) -> a.Query:
        pattern = self.subquery(None, where or a.Bgp(), modifiers)
        described = visible(pattern) if targets is None else tuple(dict.fromkeys(targets))
        return self._complete(a.Query("describe", pattern, described=described), sources)

    def _complete(self, query: a.Query, sources: _Sources) -> a.Query:
        check_depth(query.pattern)
        for name, offset in self.windows_used:
            if not self._window_names or (isinstance(name, str) and name not in self._window_names):
                what = f"the window {quoted(name)} is not" if isinstance(name, str) else "no named window is"
                raise Problem(f"{what} declared: add FROM NAMED WINDOW <name> ON <stream> [RANGE ...]", offset)
        query = replace(query, base=self.base, assumed=tuple(self.assumed), notes=tuple(dict.fromkeys(self._notes)))
        sources = [*sources, *self._stream_windows.values()]
        if not sources and not self.pragmas:
            return query
        unique = dict.fromkeys(sources)
        default, named, streams = (
            tuple(source.iri for source in unique if isinstance(source, _From) and source.kind == kind)
            for kind in ("default", "named", "stream")
        )
        windows = tuple(source for source in unique if isinstance(source, a.WindowDeclaration))
        return replace(query, dataset=a.Dataset(default, named, tuple(self.pragmas)), windows=windows, streams=streams)

    def template(self, statements: list[Statement]) -> tuple[a.Triple, ...]:
        triples = tuple(statement for statement in statements if isinstance(statement, a.Triple))
        if len(triples) < len(statements):
            raise Problem("a CONSTRUCT template cannot hold a property path or OPTION")
        return triples

    def default_graph(self, iri: Term) -> _From:
        return _From("default", iri)

    def named_graph(self, iri: Term) -> _From:
        return _From("named", iri)

    def whole_stream(self, iri: Term) -> _From:
        return _From("stream", iri)

    def default_window(self, stream: Term, size: str) -> a.WindowDeclaration:
        return a.WindowDeclaration(None, stream, *window_size(size, self._notes))

    def named_window(self, name: Term, stream: Term, size: str) -> a.WindowDeclaration:
        if name in self._window_names:
            raise Problem(f"the window {quoted(name)} is declared twice")
        self._window_names.add(name)
        return a.WindowDeclaration(name, stream, *window_size(size, self._notes))

    def stream_window(self, stream: Term, brackets: str, pattern: a.Pattern) -> a.Window:
        """CQELS declares a window where it is used."""
        size, name = (
            window_size(brackets, self._notes, slides=True),
            f"<urn:sparqlwatch:window:{len(self._stream_windows) + 1}>",
        )
        declared = self._stream_windows.setdefault((stream, *size), a.WindowDeclaration(name, stream, *size))
        return a.Window(declared.name or name, pattern)

    def selection(self, uniqueness: str | None, items: list[Item] | None) -> Selection:
        return Selection(uniqueness, items, self.offset)

    def item(self, expression: a.Expression, variable: a.Variable) -> Item:
        return Item(expression, variable, self.offset)

    def plain_item(self, variable: a.Variable) -> Item:
        return Item(None, variable, self.offset)

    def unnamed_item(self, expression: a.Expression) -> Item:
        return Item(expression, None, self.offset)

    def ascending(self, expression: a.Expression) -> a.OrderKey:
        return a.OrderKey(expression)

    def descending(self, expression: a.Expression) -> a.OrderKey:
        return a.OrderKey(expression, descending=True)

    def limit_offset(self, limit: str, offset: str = "0") -> tuple[int, int | None]:
        return _rows(offset), _rows(limit)

    def offset_limit(self, offset: str, limit: str | None = None) -> tuple[int, int | None]:
        return _rows(offset), None if limit is None else _rows(limit)

    def modifiers(
        self,
        keys: list[Item] | None,
        having: list[a.Expression] | None,
        order: list[a.OrderKey] | None,
        rows: tuple[int, int | None] | None,
        values: a.Values | None,
    ) -> Modifiers:
        return Modifiers(keys or [], having or [], order or [], rows or (0, None), values)
