"""The errors that reach a user."""


class UserError(Exception):
    """A mistake in a query, file, option or setting. The message names the place and the cause."""


class QueryError(UserError):
    """A query that is malformed or cannot be planned. `line` and `column` count from 1."""

    def __init__(self, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message if line is None else f"line {line}, column {column}: {message}")
        self.cause = message
        self.line = line
        self.column = column
