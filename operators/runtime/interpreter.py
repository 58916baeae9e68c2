"""Tunes the Python interpreter that all operators of a TaskManager share."""

import gc
import logging
import os
import random
import socket
import threading
from contextlib import suppress
from functools import cache

PIN_VARIABLE = "SPARQLWATCH_PIN_CORE"
"""Set to 1, it keeps a TaskManager's operators on one core."""
_claiming = threading.Lock()


def tune_thread(pinned: bool = True) -> None:
    # PyFlink's thread mode has Python format every debug message for Java, and kafka-python's hold whole responses.
    logging.getLogger().setLevel(logging.INFO)
    # Indexes are millions of tuples with no cycles, which the default thresholds would scan again and again.
    # The older generations must come up all the same, or the cycles that outlast one collection would pile up.
    gc.set_threshold(100_000, 1, 10)
    # Only one operator runs Python at a time anyway, and each call into Java hands the interpreter lock to
    # another. Across cores that costs more than the operators' own work on small records.
    if pinned and os.environ.get(PIN_VARIABLE) == "1" and hasattr(os, "sched_setaffinity"):
        with _claiming, suppress(OSError):
            if claim := _claim_core():
                os.sched_setaffinity(0, {claim[0]})


@cache
def _claim_core() -> tuple[int, socket.socket] | None:
    """A core that no other sparqlwatch on this machine has. The claim is a socket's name, so it ends with us."""
    cores = list(os.sched_getaffinity(0))
    for core in random.sample(cores, len(cores)):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0sparqlwatch-core-{core}")
            return core, claim
        except OSError:
            claim.close()
    return None
