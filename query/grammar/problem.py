"""The error that the stages of the parser raise among themselves."""


class Problem(Exception):
    """What is wrong, and at which offset of the text. With no offset, it is at the rule being translated."""

    def __init__(self, message: str, offset: int | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.offset = offset


def quoted(text: str) -> str:
    """A short, printable piece of the user's text."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
