"""The checkpoints and savepoints in a state folder: which one to resume from, and which have served their turn."""

import shutil
import struct
from pathlib import Path

from sparqlwatch.jobs.errors import JobError

_HEADER = struct.Struct(">IIQ")
"""How Flink's `_metadata` begins: a magic number, a version and the checkpoint's number."""
_MAGIC = 0x4960672D


def latest(state_dir: Path) -> Path | None:
    """Numbers go on from job to job, and Flink writes `_metadata` last and atomically. Clocks play no part."""
    found = [*state_dir.glob("checkpoints/*/chk-*/_metadata"), *state_dir.glob("savepoints/*/_metadata")]
    return max(found, key=_number).parent if found else None


def prune(state_dir: Path, keep: Path | None) -> None:
    """Call it while no job runs. A job's first checkpoint is a full one, so none needs an earlier job's files."""
    for folder in [*state_dir.glob("checkpoints/*"), *state_dir.glob("savepoints/*")]:
        if keep is None or not keep.is_relative_to(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _number(metadata: Path) -> int:
    with metadata.open("rb") as file:
        magic, _, number = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size))
    if magic != _MAGIC:
        raise JobError(f"{metadata} is damaged. Move its folder away to resume from an older state, or from none")
    return int(number)
