"""Why the service refuses a request, on both sides of the HTTP API."""


class ServiceError(Exception):
    """`status` is the HTTP status, or 0 if the service cannot be reached. `line` and `column` are in the query."""

    def __init__(self, status: int, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.line = line
        self.column = column
