import subprocess
import sys

import psutil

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
