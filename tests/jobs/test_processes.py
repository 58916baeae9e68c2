import subprocess
import sys

import psutil
import pytest

from sparqlwatch.jobs import guard
from sparqlwatch.jobs.processes import Child
from tests.support.service import survivors


def test_a_child_and_its_own_children_end_when_the_parent_is_killed(tmp_path):
    program = (
        "import sys, pathlib; from sparqlwatch.jobs.processes import Child\n"
        "log = pathlib.Path(sys.argv[1])\n"
        "child = Child(['sh', '-c', 'sleep 600 & echo up; wait'], log)\n"
        "while 'up' not in log.read_text(): child.wait(0.01)\n"
        "print(flush=True); child.wait(600)"
    )
    with subprocess.Popen([sys.executable, "-c", program, tmp_path / "log"], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        descendants = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert len(descendants) == 3
    assert survivors(descendants) == []


def test_a_log_is_rotated_and_keeps_its_end(tmp_path):
    program = f"for number in range({guard.LOG_BYTES // 100 * 3}): print(f'{{number:99}}')\nprint('end')"
    child = Child([sys.executable, "-c", program], tmp_path / "log")
    assert child.wait(60) == 0
    assert sorted(file.name for file in tmp_path.iterdir()) == ["log", "log.1"]
    assert max(file.stat().st_size for file in tmp_path.iterdir()) < 1.1 * guard.LOG_BYTES
    assert child.log_tail(2).split() == [str(guard.LOG_BYTES // 100 * 3 - 1), "end"]
    child.stop()


def test_a_program_that_is_missing_is_named(tmp_path):
    with pytest.raises(OSError, match=r"could not start no-such-program.*No such file"):
        Child(["no-such-program"], tmp_path / "log")
