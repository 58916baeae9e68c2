"""The error that the stages of the parser raise among themselves."""

UPDATES = frozenset({"INSERT", "DELETE", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY", "MODIFY"})


class Problem(Exception):
    """What is wrong, and at which offset of the text. With no offset, it is at the rule being translated."""

    def __init__(self, message: str, offset: int | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.offset = offset


def update_refusal(keyword: str) -> str:
    return f"{keyword} starts an update: only SELECT, ASK, CONSTRUCT and DESCRIBE queries can be watched"


def quoted(text: str) -> str:
    """A short, printable piece of the user's text."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
