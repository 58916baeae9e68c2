"""What one evaluation may cost."""

STRING_LENGTH = 10_000_000
NUMBER_DIGITS = 600
REGEX_SECONDS = 1.0
"""For one value."""
REGEX_ALLOWANCE_SECONDS = 0.005
REGEX_OVERRUN_SECONDS = 2.5
"""A pattern is given up once it is this far behind its allowance for each value."""
REGEX_SIZE = 20_000
"""Atoms in a pattern, once its counted repetitions are written out."""
REGEX_DEPTH = 50


class ExpressionLimitError(Exception):
    """An evaluation is too costly, and its query must stop. Unlike a SPARQL error, it hides no row in silence."""


def check_length(length: int, function: str) -> None:
    if length > STRING_LENGTH:
        raise ExpressionLimitError(f"{function} would make a string of more than {STRING_LENGTH:,} characters")
