"""The checkpoints and savepoints in a state folder: which one to resume from, and which files can go."""

import fcntl
import os
import re
import struct
from contextlib import suppress
from pathlib import Path

from sparqlwatch.jobs.errors import JobError

_HEADER = struct.Struct(">IIQ")
"""How Flink's `_metadata` begins: a magic number, a version and the checkpoint's number."""
_PLACES = ("checkpoints/chk-*", "checkpoints/*/chk-*", "savepoints/*")
"""The second is where a job that has a folder of its own puts them, as in format 1."""
_MAGIC = 0x4960672D
_FILE_NAME = re.compile(rb"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_FLAGS, _GET_FLAGS, _SET_FLAGS, _SYNCHRONOUS = struct.Struct("i"), 0x80086601, 0x40086602, 0x8
"""Linux's FS_IOC_GETFLAGS, FS_IOC_SETFLAGS and FS_SYNC_FL."""


def latest(state_dir: Path) -> Path | None:
    """Numbers go on from job to job, and Flink writes `_metadata` last and atomically. Clocks play no part."""
    found = [file for pattern in _PLACES for file in state_dir.glob(f"{pattern}/_metadata")]
    return max(found, key=_number).parent if found else None


def latest_number(state_dir: Path) -> int | None:
    """While a job runs, a checkpoint may be replaced as it is read. That gives None too."""
    with suppress(FileNotFoundError):
        return _number(found / "_metadata") if (found := latest(state_dir)) else None
    return None


def prune(state_dir: Path, keep: Path | None) -> None:
    """Delete every file that `keep` does not need. Call it while no job runs.

    A checkpoint may use files of earlier jobs and of the savepoint that it began from. Its metadata names each, and
    the names are random ids.
    """
    needed = set(_FILE_NAME.findall((keep / "_metadata").read_bytes())) if keep else set()
    for root in (state_dir / "checkpoints", state_dir / "savepoints"):
        for path in sorted(root.rglob("*"), reverse=True):
            if keep and (path.is_relative_to(keep) or path.name.encode() in needed):
                continue
            with suppress(OSError):  # A folder stays while it has a file that is needed.
                path.rmdir() if path.is_dir() else path.unlink()


def write_through(folder: Path) -> None:
    """Have each write to a new file below this folder reach the disk before it returns, as `chattr +S` does.

    A file system that lacks the flag is left as it is.
    """
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            (flags,) = _FLAGS.unpack(fcntl.ioctl(descriptor, _GET_FLAGS, _FLAGS.pack(0)))
            fcntl.ioctl(descriptor, _SET_FLAGS, _FLAGS.pack(flags | _SYNCHRONOUS))
    finally:
        os.close(descriptor)


def _number(metadata: Path) -> int:
    with metadata.open("rb") as file:
        magic, _, number = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size))
    if magic != _MAGIC:
        raise JobError(f"{metadata} is damaged. Move its folder away to resume from an older state, or from none")
    return int(number)
