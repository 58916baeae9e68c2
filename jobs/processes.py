"""Child processes that never outlive their parent, even when it is killed.

A small guard process (`guard.py`) stands between the two. It ends the child and all its descendants when a
pipe from the parent closes. The child has a session of its own, so Ctrl-C reaches only the parent, which
can then stop its children in order.
"""

import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_GUARD = Path(__file__).with_name("guard.py")
_TAIL_BYTES = 64 * 1024


class Child:
    """A started process, with its output appended to `log`, which is rotated."""

    def __init__(self, command: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None) -> None:
        self.log = log
        log.parent.mkdir(parents=True, exist_ok=True)
        log.touch()
        self._log_start, self._started = log.stat().st_size, log.stat().st_mtime_ns
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", _GUARD, log, *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=env,
            start_new_session=True,
        )
        assert self._guard.stdout
        with self._guard.stdout as announcement:
            pid = announcement.readline().decode(errors="replace").strip()
        if not pid.isdigit():
            self.stop()
            raise OSError(f"could not start {command[0]}: {pid}")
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
        """The last lines that this process wrote, also if the log has just been rotated."""
        text = _tail(self.log, self._log_start)
        rotated = self.log.with_name(f"{self.log.name}.1")
        if rotated.exists() and rotated.stat().st_mtime_ns >= self._started:
            text = _tail(rotated, self._log_start) + _tail(self.log, 0)
        return "\n".join(text.decode(errors="replace").splitlines()[-lines:])


def _tail(file: Path, start: int) -> bytes:
    with suppress(FileNotFoundError), file.open("rb") as log:
        log.seek(max(start, file.stat().st_size - _TAIL_BYTES))
        return log.read()
    return b""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
        return port
