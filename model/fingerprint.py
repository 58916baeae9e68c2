"""Identities that are the same in every process, unlike Python's `hash()`."""

import mmh3
import msgspec

_encode = msgspec.msgpack.Encoder(order="deterministic").encode


def fingerprint(*parts: object) -> str:
    """128 bits, in hexadecimal, over plain data and Structs."""
    return mmh3.hash_bytes(_encode(parts)).hex()
