"""Small files that must outlast a power cut, or that hold secrets."""

import os
from pathlib import Path


def replace_durably(path: Path, content: bytes) -> None:
    """Whatever happens, the file has either its old content or the new."""
    new = path.with_suffix(".new")
    with new.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    new.replace(path)


def write_private(path: Path, content: bytes) -> None:
    """Only this user can read it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.touch(mode=0o600)
    path.write_bytes(content)
