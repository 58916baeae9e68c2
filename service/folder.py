"""The state folder: one service at a time, and only in a format that this release reads."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sparqlwatch.model.errors import UserError

VERSION = 1


def default_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "sparqlwatch"


@contextmanager
def claim(folder: Path, user: str = "service") -> Iterator[None]:
    """Hold the folder. The lock ends with the process, however that ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("a+")
    except OSError as error:
        raise UserError(f"cannot use {folder} as the state folder: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            owner = (folder / "lock").read_text().strip()
            raise UserError(
                f"{folder} is in use by another {user} (process {owner}): give another --state-dir"
            ) from None
        lock.truncate(0)
        print(os.getpid(), file=lock, flush=True)
        _check_version(folder / "version")
        yield


def _check_version(marker: Path) -> None:
    found = marker.read_text(errors="replace").strip() if marker.exists() else ""
    if not found:
        marker.write_text(f"{VERSION}\n")
    elif found != str(VERSION):
        raise UserError(f"{marker.parent} has format version {found[:20]}, and this release reads {VERSION}")
