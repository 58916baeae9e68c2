"""A reader who follows a page of the manual: types its `sh` blocks, and looks for its `text` blocks."""

import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support.service import eventually, survivors

ENVIRONMENT = {**os.environ, "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
"""As with the virtual environment activated."""
BLOCK = re.compile(r"^```(?P<language>\w+)\n(?P<block>.*?)^```$", re.M | re.S)
_VARYING = re.compile(r"(?!2025-)\d{4}-\d\d-\d\dT[\d:.]+Z|msg_[0-9a-f]{32}")
"""Times of the clock, and ids of messages. The times in the pages' own data are all in 2025, and must match."""
_PROMPT, _FAILED = "<prompt>", "<failed>"
_CLEAR_LINE = "\r\x1b[K"


def comparable(output):
    return "".join(f"{line.rstrip()}\n" for line in _VARYING.sub("…", output).rstrip().split("\n"))


class Terminal:
    """An interactive bash on a pseudo-terminal, so that tables, jobs and Ctrl-C are as a user has them."""

    def __init__(self, folder, **environment):
        self._keyboard, screen = os.openpty()
        environment |= {"PS1": _PROMPT, "PS2": "", "PROMPT_COMMAND": "", "HISTFILE": ""}
        environment |= {"FAILED": _FAILED, "NO_COLOR": "1"}
        self._shell = subprocess.Popen(
            ["setsid", "--ctty", "bash", "--norc", "--noediting", "-i"],
            stdin=screen,
            stdout=screen,
            stderr=screen,
            cwd=folder,
            env=ENVIRONMENT | environment,
        )
        os.close(screen)
        self._output, self._typed, self._seen = b"", 0, 0
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self.type("""stty -echo; trap 'echo "$FAILED"' ERR""")
        self.wait_for_prompt()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        processes = [shell := psutil.Process(self._shell.pid), *shell.children(recursive=True)]
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGKILL)
        self._shell.wait()
        assert not survivors(processes)
        self._reader.join(5)
        os.close(self._keyboard)

    def type(self, commands):
        self.wait_for_prompt()
        self._typed += 1
        os.write(self._keyboard, f"{{ {commands}\n}}\n".encode())

    def press_ctrl_c(self):
        os.write(self._keyboard, b"\x03")
        self.wait_for_prompt()

    def wait_for_prompt(self):
        self._wait("the prompt", lambda: self._output.count(_PROMPT.encode()) > self._typed)

    def expect(self, lines):
        """They must be whole, next to each other, and after those that were last expected."""
        wanted = "\n" + comparable(lines)
        self._wait(lines, lambda: wanted in self._screen()[self._seen :])
        self._seen = self._screen().index(wanted, self._seen) + len(wanted) - 1

    def _wait(self, what, condition):
        with suppress(AssertionError):
            eventually(lambda: _FAILED.encode() in self._output or condition(), 200)
        assert _FAILED.encode() not in self._output, f"a command failed:\n{self._screen()}"
        assert condition(), f"waited in vain for:\n{what}\nThe terminal has:\n{self._screen()}"

    def _screen(self):
        lines = self._output.decode(errors="replace").replace(_PROMPT, "").split("\r\n")[:-1]
        return comparable("\n".join(line.rpartition(_CLEAR_LINE)[2] for line in lines))

    def _read(self):
        with suppress(OSError):
            while data := os.read(self._keyboard, 65536):
                self._output += data
