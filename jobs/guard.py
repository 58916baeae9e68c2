"""`guard.py LOG COMMAND...` runs a command in a process group of its own, and kills that when standard input closes.

Prints the command's process id, passes SIGTERM on to it, and exits with its status. Its output goes to the log,
which is rotated. See `processes.py`.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading

LOG_BYTES = 10 * 2**20
"""A log that has reached this size becomes `<log>.1`, in place of the one before."""


def copy_output(output: int, log: str) -> None:
    while chunk := os.read(output, 2**16):
        # On a full disk the text is dropped, as the command must not wait for it.
        with contextlib.suppress(OSError):
            with open(log, "ab") as file:
                file.write(chunk)
                full = file.tell() >= LOG_BYTES
            if full:
                os.replace(log, f"{log}.1")
                open(log, "ab").close()


def main() -> None:
    log, *command = sys.argv[1:]
    try:
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, process_group=0
        )
    except OSError as error:
        print(error, flush=True)
        sys.exit(1)
    assert child.stdout

    def kill_group() -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)

    def watch_parent() -> None:
        os.read(0, 1)
        kill_group()

    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    threading.Thread(target=watch_parent, daemon=True).start()
    copier = threading.Thread(target=copy_output, args=(child.stdout.fileno(), log), daemon=True)
    copier.start()
    try:
        print(child.pid, flush=True)
        status = child.wait()
    finally:
        kill_group()
    copier.join(1)
    sys.exit(status if status >= 0 else 128 - status)


if __name__ == "__main__":
    main()
