"""How a command that prints events ends, in a real process but with no job behind it."""

import json
import signal
import subprocess
import sys

import pytest

SCRIPT = """
import json, sys, time
from sparqlwatch.cli.printer import Printer
from sparqlwatch.cli.stopping import Stopper

def part(last):
    return json.dumps({"query": "q", "kind": "change", "last": last, "padding": "x" * 200_000}).encode()

with Stopper() as stopper:
    printer = Printer(None, stopper)
    try:
        for last in (False, True, False):
            printer.print(part(last))
        stopper.after(json.loads(sys.argv[1]))
        time.sleep(100)
    finally:
        print("tidied", file=sys.stderr)
"""


@pytest.mark.parametrize("cause", ["SIGINT", "SIGTERM", "time", "pipe"])
def test_it_tidies_up_and_leaves_whole_events(cause):
    command = [sys.executable, "-P", "-c", SCRIPT, "10" if cause == "time" else "null"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        if cause == "pipe":
            output = process.stdout.readline() + process.stdout.readline()
            process.stdout.close()
        else:
            output = process.stdout.read(1)
            if cause != "time":
                process.send_signal(getattr(signal, cause))
            output += process.stdout.read()
        assert (process.wait(30), process.stderr.read()) == (0, b"tidied\n")
    assert [json.loads(line)["last"] for line in output.splitlines()] == [False, True]
