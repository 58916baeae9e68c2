"""Records that cannot be used are set aside with the reason, and counted."""

import base64

import msgspec

from sparqlwatch.model.reports import Channel, DeadLetter
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.runtime.stage import Context

INTERNAL_ERROR = "internal error"
"""How the reason begins when the fault is the job's own."""
_KEPT_BYTES = 128 * 1024


def dead_letter(time: int, source: str, reason: str, record: bytes) -> bytes:
    if len(record) > _KEPT_BYTES:
        reason += f" (the first {_KEPT_BYTES:,} of its {len(record):,} bytes are kept)"
        record = record[:_KEPT_BYTES]
    try:
        letter = DeadLetter(format_instant(time), source, reason, record.decode())
    except UnicodeDecodeError:
        letter = DeadLetter(format_instant(time), source, reason, base64.b64encode(record).decode(), "base64")
    return msgspec.json.encode(letter)


def reject(context: Context, source: str, reason: str, record: bytes) -> None:
    context.count("dead_letters")
    context.write(Channel.DEAD_LETTERS, source, dead_letter(context.now(), source, reason, record))
