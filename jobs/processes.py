"""Child processes that never outlive their parent, even when it is killed.

A small guard process (`guard.py`) stands between the two. It ends the child and all its descendants when a
pipe from the parent closes. The child has a session of its own, so Ctrl-C reaches only the parent, which
can then stop its children in order.
"""

import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

_GUARD = Path(__file__).with_name("guard.py")


class Child:
    """A started process, with its output appended to `log`."""

    def __init__(self, command: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None) -> None:
        self.log = log
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("ab") as output:
            self._guard = subprocess.Popen(
                [sys.executable, "-I", "-S", _GUARD, *command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=output,
                env=env,
                start_new_session=True,
            )
        assert self._guard.stdout
        with self._guard.stdout as announcement:
            pid = announcement.readline()
        if not pid:
            self.stop()
            raise OSError(f"could not start {command[0]}: {self.log_tail(1)}")
        self.pid = int(pid)

    def alive(self) -> bool:
        return self._guard.poll() is None

    def wait(self, timeout: float) -> int | None:
        """The exit status, or None if the process is still running after `timeout` seconds."""
        try:
            return self._guard.wait(timeout)
        except subprocess.TimeoutExpired:
            return None

    def stop(self, grace: float = 20) -> None:
        """Send SIGTERM, and SIGKILL after `grace` seconds. Returns when the process has gone."""
        if grace:
            self._guard.terminate()
            self.wait(grace)
        assert self._guard.stdin
        self._guard.stdin.close()
        self._guard.wait()

    def log_tail(self, lines: int = 20) -> str:
        with self.log.open("rb") as log:
            log.seek(max(0, self.log.stat().st_size - 64 * 1024))
            return "\n".join(log.read().decode(errors="replace").splitlines()[-lines:])


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
        return port
