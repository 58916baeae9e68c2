"""`--confirm N`: a new answer counts only when N polls in a row differ from the standing one.

polls      A  B  A  B  A  C  D  D
N = 1      A  B  A  B  A  C  D  D     the user is told of `--confirm` at the second return
N = 2      A  A  A  A  A  A  D  D
"""

from msgspec import Struct

_FLIPS_TO_TELL = 2


class Standing(Struct, array_like=True):
    """The answer that diff holds for these keys, by its digest. It outlasts failures."""

    keys: bytes
    digest: bytes
    previous: bytes = b""
    polls: int = 0
    """Since it was taken."""
    differing: int = 0
    """Of the latest polls, in a row."""
    flips: int = 0
    """How often an answer has given way to the one before it, as soon as it could."""

    def count(self, digest: bytes, confirm: int) -> None:
        """Count a poll, whose answer may then be the standing one."""
        self.polls += 1
        self.differing = 0 if digest == self.digest else self.differing + 1
        if self.differing >= confirm:
            self.flips += digest == self.previous and self.polls == confirm
            self.previous, self.digest, self.polls, self.differing = self.digest, digest, 0, 0

    def take_advice(self, confirm: int) -> str | None:
        """It is given once."""
        if self.flips != _FLIPS_TO_TELL:
            return None
        self.flips += 1
        return (
            "the answer flips back and forth, as it does when replicas differ or data is reloaded: "
            f"with --confirm {confirm + 1}, a change counts only when that many polls in a row differ"
        )
