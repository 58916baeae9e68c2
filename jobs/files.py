"""Small files of the state folder that must outlast a power cut."""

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
