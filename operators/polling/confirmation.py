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
    taken: int
    """When the poll started that gave it."""
    previous: bytes = b""
    differing: int = 0
    """How many of the latest polls differ from it, in a row."""
    brief: bool = False
    """Whether those began with the very next poll."""
    flips: int = 0
    """How often an answer has given way to the one before it, as soon as it could."""

    def count(self, digest: bytes, confirm: int, started: int, last: int) -> None:
        """Count a poll, whose answer may then stand. `last` is when the one before it started."""
        if not self.differing:
            self.brief = last == self.taken
        self.differing = 0 if digest == self.digest else self.differing + 1
        if self.differing >= confirm:
            self.flips += digest == self.previous and self.brief
            self.previous, self.digest, self.taken, self.differing = self.digest, digest, started, 0

    def take_advice(self, confirm: int) -> str | None:
        """It is given once."""
        if self.flips != _FLIPS_TO_TELL:
            return None
        self.flips += 1
        return (
            "the answer flips back and forth, as it does when replicas differ or data is reloaded: "
            f"with --confirm {confirm + 1}, a change counts only when that many polls in a row differ"
        )
