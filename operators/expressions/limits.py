"""What one evaluation may cost."""

STRING_LENGTH = 10_000_000
NUMBER_DIGITS = 600
REGEX_SECONDS = 1.0
REGEX_SIZE = 100_000
"""Atoms in a pattern, once its counted repetitions are written out."""
REGEX_DEPTH = 50


class ExpressionLimitError(Exception):
    """An evaluation is too costly, and its query must stop. Unlike a SPARQL error, it hides no row in silence."""


def check_length(length: int, function: str) -> None:
    if length > STRING_LENGTH:
        raise ExpressionLimitError(f"{function} would make a string of more than {STRING_LENGTH:,} characters")
