"""Keys for join buckets, and for the splits of a stream, that Flink spreads evenly over its subtasks.

Flink sends a key to the subtask that owns its key group, a hash of the key. Left to chance, two buckets on
two subtasks would share one half of the time. So a bucket's key has a suffix that lands it in a chosen group.
"""

from functools import lru_cache
from itertools import count

import mmh3

KEY_GROUPS = 120
"""The job's maximum parallelism, which savepoints depend on. Most small numbers divide it."""


def key_group(key: str) -> int:
    """Flink's `KeyGroupRangeAssignment` for the one-field row in which PyFlink wraps an ASCII key."""
    java_hash = 0
    for character in key.encode():
        java_hash = (31 * java_hash + character) & 0xFFFFFFFF
    mixed = mmh3.hash(java_hash.to_bytes(4, "little"))
    return abs(mixed) % KEY_GROUPS if mixed != -(2**31) else 0


def family_of(bucket_key: str) -> str:
    return bucket_key.partition("/")[0]


@lru_cache(maxsize=4096)
def bucket_key(family: str, bucket: int, buckets: int) -> str:
    if buckets == 1:
        return family
    first = key_group(family) * buckets // KEY_GROUPS
    wanted = (2 * ((first + bucket) % buckets) + 1) * KEY_GROUPS // (2 * buckets)
    return _key_in(wanted, f"{family}/{bucket}")


@lru_cache(maxsize=4096)
def key_beside(other: str, name: str) -> str:
    """A key of the same subtask as the `other`, at any parallelism."""
    return _key_in(key_group(other), name)


def _key_in(group: int, name: str) -> str:
    return next(key for suffix in count() if key_group(key := f"{name}/{suffix}") == group)
