"""Writes plain SPARQL 1.1, with no prefixes and with the patterns in their order.

Enters: algebra. Leaves: text. The functions here keep the user's variable names and are for reading.
`query.clauses` writes what is sent.
"""

from sparqlwatch.query.algebra import Pattern, Query
from sparqlwatch.query.writer.names import UserNames
from sparqlwatch.query.writer.queries import QueryWriter


def write_query(query: Query) -> str:
    """On indented lines."""
    return QueryWriter(UserNames(), query.pattern, indented=True).query(query)


def write_pattern(pattern: Pattern) -> str:
    """On one line, with no outer braces."""
    return " ".join(QueryWriter(UserNames(), pattern).body(pattern))
