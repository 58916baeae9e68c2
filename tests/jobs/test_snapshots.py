import struct
import uuid
from pathlib import Path

import pytest

from sparqlwatch.jobs import snapshots
from sparqlwatch.jobs.errors import JobError


def test_the_state_with_the_highest_number_is_resumed_and_the_rest_pruned(tmp_path):
    def write(folder, number, magic=0x4960672D):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "_metadata").write_bytes(struct.pack(">IIQ", magic, 6, number))

    assert snapshots.latest(tmp_path) is None
    write("checkpoints/b/chk-10", 10)
    write("checkpoints/a/chk-8", 8)
    write("savepoints/savepoint-z", 9)
    (tmp_path / "checkpoints/b/chk-11").mkdir()
    snapshots.prune(tmp_path, keep=snapshots.latest(tmp_path))
    assert [*tmp_path.rglob("_metadata")] == [tmp_path / "checkpoints/b/chk-10/_metadata"]
    write("savepoints/savepoint-y", 12, magic=0)
    with pytest.raises(JobError, match="savepoint-y"):
        snapshots.latest(tmp_path)


def test_the_files_that_a_checkpoint_names_stay_wherever_they_are(tmp_path):
    folders = (
        "savepoints/savepoint-a",
        "checkpoints/shared",
        "checkpoints/changelog/job/dstl",
        "checkpoints/old/shared",
    )
    needed, orphans = ([tmp_path / folder / str(uuid.uuid4()) for folder in folders] for _ in range(2))
    metadata = tmp_path / "checkpoints/chk-3/_metadata"
    for file in (*needed, *orphans, metadata):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    metadata.write_bytes(struct.pack(">IIQ", 0x4960672D, 6, 3) + b"\0a".join(map(bytes, needed)))
    snapshots.prune(tmp_path, keep=snapshots.latest(tmp_path))
    assert set(filter(Path.is_file, tmp_path.rglob("*"))) == {metadata, *needed}
