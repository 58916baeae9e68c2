"""The values of the triples that give an event's time and size."""

import re

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.terms import Term, is_literal, split_literal
from sparqlwatch.model.times import parse_instant

_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})?")
_DAY = 86_400_000
_EARLIEST, _LATEST = parse_instant("0001-01-02"), parse_instant("9999-12-31")


def read_time(term: Term) -> int:
    """A dateTime, which is UTC if it has no zone, or milliseconds since 1970. Raises `ValueError`."""
    text = split_literal(term)[0].strip() if is_literal(term) else ""
    try:
        if _NUMBER.fullmatch(text):
            time = int(float(text))
        elif "T24:00:00" in text:
            time = parse_instant(text.replace("T24:", "T00:")) + _DAY
        else:
            time = parse_instant(text)
    except UserError:
        raise ValueError(f"the time {term[:100]} is neither a dateTime nor epoch milliseconds") from None
    if not _EARLIEST <= time <= _LATEST:
        raise ValueError(f"the time {term[:100]} is outside the years 1 to 9999")
    return time


def read_size(term: Term, limit: int) -> int:
    text = split_literal(term)[0] if is_literal(term) else ""
    if not (text.isascii() and text.isdigit() and len(text) < 13) or int(text) > limit:
        raise ValueError(f"the size {term[:100]} is not a number of triples from 0 to {limit:,}")
    return int(text)
