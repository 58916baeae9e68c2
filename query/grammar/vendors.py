"""The actions for the syntax that Blazegraph and Virtuoso add. Only text that goes to an endpoint may use it."""

from sparqlwatch.model.terms import Term
from sparqlwatch.query import algebra as a
from sparqlwatch.query.grammar.modifiers import Item
from sparqlwatch.query.grammar.patterns import Node, ObjectWithOptions, PatternActions
from sparqlwatch.query.grammar.problem import Problem, quoted
from sparqlwatch.query.grammar.terms import Reading
from sparqlwatch.query.traversal import walk

MAX_INCLUDED = 5000
"""The patterns that a query's INCLUDEs may stand for in all. Named subqueries that include each other multiply."""


class VendorActions(PatternActions):
    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.pragmas: list[tuple[str, tuple[Term, ...]]] = []
        self._named: dict[str, a.Pattern] = {}
        self._included = 0

    def _check_sent(self, what: str, vendor: str) -> None:
        if not self.endpoints:
            raise Problem(f"{what} is {vendor}'s syntax, which only a SERVICE or a query for --endpoint may use")

    def enter_named_subquery(self) -> None:
        self._check_sent("WITH", "Blazegraph")

    def named_subquery(self, _: None, pattern: a.Pattern, name: str) -> None:
        if not isinstance(pattern, a.Project | a.Distinct | a.Reduced | a.Slice):
            raise Problem("WITH takes a subquery: write WITH { SELECT ... } AS %name")
        self._named[name] = pattern

    def include(self, name: str) -> a.Include:
        self._check_sent("INCLUDE", "Blazegraph")
        if name not in self._named:
            raise Problem(f"no WITH before this INCLUDE is named {quoted(name)}")
        self._included += sum(1 for _ in walk(self._named[name]))
        if self._included > MAX_INCLUDED:
            raise Problem(f"the INCLUDEs stand for more than the limit of {MAX_INCLUDED:,} patterns")
        return a.Include(self._named[name])

    def define(self, name: str, values: list[Term]) -> None:
        if not self.endpoints:
            raise Problem("DEFINE is Virtuoso's syntax, which only a query for --endpoint may use")
        self.pragmas.append((name, tuple(map(str, values))))

    def comma(self) -> None:
        self._check_sent("a comma in SELECT", "Virtuoso")

    def append_after_comma(self, items: list[Item], _: None, item: Item) -> list[Item]:
        return self.append(items, item)

    def bare_item(self, expression: a.Expression, variable: a.Variable | None = None) -> Item:
        self._check_sent("selecting an expression that is not written as (... AS ?name)", "Virtuoso")
        return Item(expression, variable, self.offset, bare=True)

    def append_bracketed(self, tokens: list[a.Slot], inner: list[a.Slot]) -> list[a.Slot]:
        return self.extend(tokens, ["(", *inner, ")"])

    def options(self, tokens: list[a.Slot]) -> tuple[a.Slot, ...]:
        self._check_sent("OPTION", "Virtuoso")
        return tuple(str(token) if isinstance(token, str) else token for token in tokens)

    def with_options(self, pattern: a.Pattern, tokens: tuple[a.Slot, ...]) -> a.Options:
        return a.Options(pattern, tokens, of_group=True)

    def object_with_options(self, node: Node, tokens: tuple[a.Slot, ...]) -> ObjectWithOptions:
        return ObjectWithOptions(node, tokens)
