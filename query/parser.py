"""Query text to algebra: SPARQL 1.1 Query, RSP-QL and C-SPARQL."""

import re
from collections.abc import Callable

from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.terms import ABSOLUTE_IRI
from sparqlwatch.query.algebra import Bgp, Project, Query, Variable, unnamed_column
from sparqlwatch.query.grammar import driver, iris, lexer
from sparqlwatch.query.grammar.actions import Actions
from sparqlwatch.query.grammar.limits import MAX_CHARACTERS
from sparqlwatch.query.grammar.problem import Problem, quoted
from sparqlwatch.query.grammar.terms import Reading
from sparqlwatch.query.outline import outline

_LINE_BREAK = re.compile(r"\r\n|\r|\n")
_NO_SETTINGS = EndpointSettings()


def parse(
    text: str, base: str | None = None, endpoint: str | None = None, settings: EndpointSettings | None = None
) -> Query:
    """`base` resolves relative IRIs until the text sets its own. Whatever the text, the only error is `QueryError`.

    With an `endpoint`, all of the text may use the syntax of vendors. The `settings` have more prefixes.
    """
    if base is not None and (iris.FORBIDDEN.search(base) or not ABSOLUTE_IRI.match(base)):
        raise QueryError(f"the base {quoted(base)} is not an absolute IRI")
    text, expanded, original = _checked(text)
    actions = Actions(Reading(base, endpoint, settings or _NO_SETTINGS))
    try:
        query: Query = driver.run(expanded, lexer.tokens(expanded, actions.resolve), actions)
    except Problem as problem:
        offset = actions.offset if problem.offset is None else problem.offset
        raise _located(problem.message, text, original(offset)) from None
    return query


def take_verbatim(text: str) -> tuple[Query, list[str]]:
    """A query that is to be sent as it is, and warnings of what its tokens do not tell. Raises `QueryError`."""
    text, expanded, original = _checked(text)
    try:
        found = outline(expanded)
    except Problem as problem:
        raise _located(problem.message, text, original(problem.offset or 0)) from None
    if found.form != "select":
        return Query(found.form, Bgp(), verbatim=text), []
    columns = found.variables if found.columns is None else found.columns
    names = dict.fromkeys(name or unnamed_column(place) for place, name in enumerate(columns))
    warnings = ["events give no positions, as ORDER BY is not read under --verbatim"] if found.ordered else []
    if found.columns is None:
        warnings.append("under --verbatim, SELECT * has a column for every variable of the text")
    return Query("select", Project(Bgp(), tuple(map(Variable, names))), verbatim=text), warnings


def _checked(text: str) -> tuple[str, str, Callable[[int], int]]:
    """The text with no BOM, the same with its codepoint escapes expanded, and the map between their offsets."""
    if len(text) > MAX_CHARACTERS:
        raise QueryError(f"the query has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}")
    text = text.removeprefix("\ufeff")
    try:
        text.encode()
        return text, *lexer.expand_codepoints(text)
    except UnicodeEncodeError as error:
        raise _located("this is half of a surrogate pair, not a character", text, error.start) from None
    except Problem as problem:
        raise _located(problem.message, text, problem.offset or 0) from None


def _located(message: str, text: str, offset: int) -> QueryError:
    lines = _LINE_BREAK.split(text[:offset])
    return QueryError(message, len(lines), len(lines[-1]) + 1)
