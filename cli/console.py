"""Standard output, which carries only data, and standard error, which carries all that is said to the user."""

import logging
import os
import re
import sys
from contextlib import suppress

_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
_SHORT = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}


def harmless(text: str) -> str:
    """The text with an escape for each character that a terminal would obey."""
    return _UNSAFE.sub(lambda found: _SHORT.get(found[0]) or f"\\u{ord(found[0]):04x}", text)


def say(message: str) -> None:
    with suppress(OSError):
        clear = "\r\x1b[K" if sys.stderr.isatty() else ""
        sys.stderr.write(clear + "".join(f"{harmless(line)}\n" for line in message.split("\n")))
        sys.stderr.flush()


def write(data: bytes) -> None:
    """Raises `OutputClosed` once nobody reads any longer."""
    view = memoryview(data)
    try:
        while view:
            view = view[os.write(sys.stdout.fileno(), view) :]
    except BrokenPipeError:
        raise OutputClosed from None


class OutputClosed(SystemExit):
    """The reader of standard output has all that it wants, which is no failure."""


def discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def has_colour() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


class _Said(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


def show_logs() -> None:
    logging.basicConfig(level=logging.ERROR, format="%(message)s", handlers=[_Said()])
    logging.getLogger("sparqlwatch").setLevel(logging.INFO)
    # Its clients log every attempt to reconnect. What matters reaches us as an exception.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
