"""Query text to algebra: SPARQL 1.1 Query, RSP-QL and C-SPARQL."""

import re

from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.terms import ABSOLUTE_IRI
from sparqlwatch.query.algebra import Query
from sparqlwatch.query.grammar import driver, iris, lexer
from sparqlwatch.query.grammar.actions import Actions
from sparqlwatch.query.grammar.limits import MAX_CHARACTERS
from sparqlwatch.query.grammar.problem import Problem, quoted

_LINE_BREAK = re.compile(r"\r\n|\r|\n")


def parse(text: str, base: str | None = None) -> Query:
    """`base` resolves relative IRIs until the text sets its own. Whatever the text, the only error is `QueryError`."""
    if len(text) > MAX_CHARACTERS:
        raise QueryError(f"the query has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}")
    if base is not None and (iris.FORBIDDEN.search(base) or not ABSOLUTE_IRI.match(base)):
        raise QueryError(f"the base {quoted(base)} is not an absolute IRI")
    text = text.removeprefix("\ufeff")
    try:
        text.encode()
        expanded, original = lexer.expand_codepoints(text)
    except UnicodeEncodeError as error:
        raise _located("this is half of a surrogate pair, not a character", text, error.start) from None
    except Problem as problem:
        raise _located(problem.message, text, problem.offset or 0) from None
    actions = Actions(base)
    try:
        query: Query = driver.run(expanded, lexer.tokens(expanded, actions.resolve), actions)
    except Problem as problem:
        offset = actions.offset if problem.offset is None else problem.offset
        raise _located(problem.message, text, original(offset)) from None
    return query


def _located(message: str, text: str, offset: int) -> QueryError:
    lines = _LINE_BREAK.split(text[:offset])
    return QueryError(message, len(lines), len(lines[-1]) + 1)
