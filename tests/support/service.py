"""The real `sparqlwatch` program, as a user runs it."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

from sparqlwatch.jobs.processes import free_port
from sparqlwatch.service import Client, ServiceError

PROGRAM = [sys.executable, "-P", "-X", "faulthandler", "-m", "sparqlwatch.cli.main"]


def sparqlwatch(*arguments, timeout=200, **options):
    """Run a command to its end."""
    return subprocess.run([*PROGRAM, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)


def eventually(condition, seconds=60):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.05)
    return value


def survivors(processes, seconds=20):
    """Those of these processes that do not end in time."""
    deadline = time.monotonic() + seconds
    while (alive := [process for process in processes if _running(process)]) and time.monotonic() < deadline:
        time.sleep(0.05)
    return alive


def _running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Service:
    """`sparqlwatch serve` in a process group of its own. It is serving once created, unless `wait` is false.

    `log` is the path of its output. It is also a context manager, which stops it.
    """

    def __init__(self, state_dir, *flags, port=None, token=None, wait=True):
        self.state_dir = Path(state_dir)
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = Client(self.url, token)
        self.log = self.state_dir.with_name(f"{self.state_dir.name}-{self.port}.log")
        self.log.parent.mkdir(parents=True, exist_ok=True)
        command = [*PROGRAM, "serve", "--state-dir", state_dir, "--port", self.port, *flags]
        command += ["--token", token] if token else []
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                list(map(str, command)), stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        if wait:
            try:
                self.wait_until_serving()
            except BaseException:
                self.kill()
                raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def wait_until_serving(self, seconds=200):
        def health():
            assert self.process.poll() is None, f"serve has ended:\n{self.log.read_text()}"
            with contextlib.suppress(ServiceError):
                return self.client.health()

        found = eventually(health, seconds)
        self.kafka, self.flink = found.kafka, found.flink

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True) if self.process.poll() is None else []

    def stop(self):
        """SIGTERM. Gives the exit status, and fails if any process is left."""
        descendants = self.descendants()
        self.process.terminate()
        try:
            status = self.process.wait(150)
        except subprocess.TimeoutExpired:
            self.process.send_signal(signal.SIGABRT)  # It writes the stacks of its threads.
            self.process.wait()
            raise AssertionError(f"serve does not stop:\n{self.log.read_text()[-6000:]}") from None
        finally:
            self.kill()
        assert not survivors(descendants)
        return status

    def kill(self):
        """SIGKILL for the whole group. Returns when Kafka and Flink have gone too."""
        descendants = self.descendants()
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        assert not survivors(descendants)
