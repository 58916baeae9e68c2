"""The memory that all stages of a TaskManager share, and which query gives way when it runs out.

Use is estimated from the number of Python's objects. The size of the process would count the JVM too, and would not
fall when a query has gone, so that the next largest would be stopped as well.
"""

import ctypes
import sys
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from sparqlwatch.model.settings import Limits

OBJECT_BYTES = 90
"""A term or a row, with its share of the indexes."""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

text_bytes: dict[str, int] = {}
"""By large bucket: the size of its stored rows. Long literals are no more objects than short ones."""
largest: dict[str, tuple[str, int]] = {}
"""By large bucket, while memory is short: its largest subplan, with its bytes."""


def limit(limits: Limits) -> int:
    return limits.memory_bytes or _of_machine() // 2


def used() -> int:
    return sys.getallocatedblocks() * OBJECT_BYTES + sum(text_bytes.values())


def largest_subplan() -> tuple[str, int]:
    """With its bytes in all the buckets that are here."""
    sizes: Counter[str] = Counter({"": 0})
    for name, size in list(largest.values()):
        sizes[name] += size
    return sizes.most_common(1)[0]


def cause(limits: Limits) -> str:
    return (
        f"the queries need more than {limit(limits) / 2**20:,.0f} MB of memory (limits.memory_bytes), and this is the "
        "largest: make it more selective, or raise the limit"
    )


def give_back() -> None:
    """glibc keeps what a thread has freed for that thread, which after a large answer is hundreds of megabytes."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


@cache
def _of_machine() -> int:
    sizes: list[int] = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)
