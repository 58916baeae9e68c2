import struct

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
