"""GROUP_CONCAT joins its members in any order, so rows that differ only in that order are the same row."""

from collections.abc import Iterable

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import is_literal, literal, split_literal


def with_sorted_members(row: Row, clause: Clause) -> Row:
    """Only for comparing: a member that holds the separator is taken apart."""
    terms = list(row)
    for column, separator in clause.concatenated:
        if (term := terms[column]) and is_literal(term):
            text, datatype, language = split_literal(term)
            terms[column] = literal(separator.join(sorted(text.split(separator))), datatype, language)
    return tuple(terms)


def as_held(rows: Iterable[Row], held: Iterable[Row], clause: Clause) -> list[Row]:
    """The rows, each with its members in the order in which it is already held."""
    width = len(clause.variables)
    spellings = {with_sorted_members(row[:width], clause): row[:width] for row in held}
    return [spellings.get(with_sorted_members(row, clause), row) for row in rows]
