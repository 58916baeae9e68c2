"""Run a command in a process group of its own, and kill that group when standard input closes.

Prints the command's process id, passes SIGTERM on to it, and exits with its status. See `processes.py`.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading


def main() -> None:
    try:
        child = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=sys.stderr, process_group=0)
    except OSError as error:
        sys.exit(str(error))

    def kill_group() -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)

    def watch_parent() -> None:
        os.read(0, 1)
        kill_group()

    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    threading.Thread(target=watch_parent, daemon=True).start()
    try:
        print(child.pid, flush=True)
        status = child.wait()
    finally:
        kill_group()
    sys.exit(status if status >= 0 else 128 - status)


if __name__ == "__main__":
    main()
