"""The actions for lists, the prologue and RDF terms."""

from typing import NamedTuple, TypeVar

from sparqlwatch.model import terms
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.terms import ABSOLUTE_IRI, RDF, RDF_TYPE, XSD, XSD_STRING, Term
from sparqlwatch.query.algebra import Variable
from sparqlwatch.query.grammar import iris, prefixes
from sparqlwatch.query.grammar.problem import Problem, quoted

T = TypeVar("T")

MAX_EXPANSION = 4_000_000
"""The characters that prefixes and the base may add to a query, in all."""


class Spelled(str):
    """A literal as it was written, where that is not its canonical form `term`."""

    term: Term


def _spelled(spelling: str, term: Term) -> Term:
    if spelling == term:
        return term
    literal = Spelled(spelling)
    literal.term = term
    return literal


def canonical(slot: T) -> T | Term:
    return slot.term if isinstance(slot, Spelled) else slot


def spelling(slot: object) -> str | None:
    return str(slot) if isinstance(slot, Spelled) else None


class Reading(NamedTuple):
    """What a text means beside itself. `endpoint` is the URL that answers what is outside any SERVICE."""

    base: str | None
    endpoint: str | None
    settings: EndpointSettings


class TermActions:
    def __init__(self, reading: Reading) -> None:
        self.offset = 0
        self.base = reading.base
        self.endpoints: list[str] = [reading.endpoint] if reading.endpoint else []
        """Those that the text at `offset` is for, the innermost first. One that is a variable has no name."""
        self.assumed: dict[tuple[str, str], None] = {}
        self._settings = reading.settings
        self._prefixes: dict[str, str] = {}
        self._made = 0
        self._expansion = 0

    def nothing(self, *_: object) -> None:
        return None

    def row(self, *values: T) -> tuple[T, ...]:
        return values

    def placed(self, value: T) -> tuple[T, int]:
        return value, self.offset

    def last(self, _: object, value: T) -> T:
        return value

    def empty(self) -> list[object]:
        return []

    def first(self, item: T) -> list[T]:
        return [item]

    def pair(self, left: T, right: T) -> list[T]:
        return [left, right]

    def append(self, items: list[T], item: T) -> list[T]:
        items.append(item)
        return items

    def extend(self, items: list[T], more: list[T]) -> list[T]:
        items += more
        return items

    def _grow(self, characters: int) -> None:
        self._expansion += characters
        if self._expansion > MAX_EXPANSION:
            raise Problem(f"with its IRIs written in full, the query passes the limit of {MAX_EXPANSION:,} characters")

    def resolve(self, reference: str) -> str:
        if self.base is None or ABSOLUTE_IRI.match(reference):
            return reference
        self._grow(len(self.base))
        return iris.resolve(reference, self.base)

    def declare_base(self, iri: Term) -> None:
        if not ABSOLUTE_IRI.match(iri, 1):
            raise Problem(f"BASE needs an absolute IRI, and {quoted(iri)} is relative")
        self.base = iri[1:-1]

    def declare_prefix(self, name: str, iri: Term) -> None:
        self._prefixes[name[:-1]] = iri[1:-1]

    def expand(self, name: str) -> Term:
        prefix, _, local = name.partition(":")
        namespace = self._prefixes.get(prefix)
        if namespace is None:
            namespace = prefixes.assume(prefix, self.endpoints, self._settings)
            if namespace is None:
                raise Problem(f"the prefix {quoted(prefix + ':')} is not declared: add a PREFIX line for it")
            self.assumed[prefix, namespace] = None
        self._grow(len(namespace))
        return "<" + namespace + local.replace("\\", "") + ">"

    def rdf_type(self) -> Term:
        return RDF_TYPE

    def nil(self) -> Term:
        return f"<{RDF}nil>"

    def fresh_variable(self) -> Variable:
        self._made += 1
        return Variable(f".{self._made}")

    def fresh_blank(self) -> Variable:
        return Variable("_:" + self.fresh_variable().name)

    def integer(self, digits: str) -> Term:
        return f'"{digits}"^^<{XSD}integer>'

    def string(self, text: str) -> Term:
        return terms.literal(text)

    def language_string(self, text: str, tag: str) -> Term:
        return _spelled(terms.literal(text) + tag, terms.literal(text, language=tag[1:]))

    def typed_literal(self, text: str, datatype: Term) -> Term:
        term = terms.literal(text, datatype[1:-1])
        return _spelled(f"{term}^^{datatype}", term) if datatype[1:-1] == XSD_STRING else term
