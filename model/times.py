"""Instants and durations. Inside the product both are whole milliseconds."""

import re
from datetime import UTC, datetime, timedelta

from sparqlwatch.model.errors import UserError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_UNITS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_NUMBER = r"(\d{1,12}(?:\.\d{1,9})?)"
_PART = re.compile(rf"{_NUMBER} ?(ms|w|d|h|m|s)")
_SHORT = re.compile(rf"(?:{_PART.pattern} ?)+")
_ISO = re.compile(rf"p(?:{_NUMBER}w)?(?:{_NUMBER}d)?(?:t(?=.)(?:{_NUMBER}h)?(?:{_NUMBER}m)?(?:{_NUMBER}s)?)?")
_ZONED_DATE = re.compile(r"^(\d{4}-\d\d-\d\d)(Z|[+-]\d\d:\d\d)$")
"""Python would take this zone for the time of day."""
_LONGEST = 100 * 366 * _UNITS["d"]


def parse_duration(text: str) -> int:
    """Read `200ms`, `1h30m` or `PT5M`."""
    lowered = text.strip().lower()
    if lowered == "0":
        return 0
    if lowered == "p" or not (_SHORT.fullmatch(lowered) or _ISO.fullmatch(lowered)):
        raise UserError(f"{text[:40]!r} is not a duration: write a number and a unit, as in 200ms, 30s or PT5M")
    duration = round(sum(float(number) * _UNITS[unit] for number, unit in _PART.findall(lowered)))
    if duration > _LONGEST:
        raise UserError(f"{text[:40]!r} is longer than the limit of 100 years")
    return duration


def format_duration(duration: int) -> str:
    """The largest unit that gives a whole number."""
    unit = next(unit for unit, size in _UNITS.items() if duration % size == 0) if duration else "s"
    return f"{duration // _UNITS[unit]}{unit}"


def parse_instant(text: str) -> int:
    """Read ISO 8601. A time with no zone is UTC, and a date is its first instant."""
    try:
        moment = datetime.fromisoformat(
            _ZONED_DATE.sub(r"\1T00:00\2", text) if len(text := text.strip()) < 17 else text
        )
    except ValueError:
        raise UserError(f"{text[:40]!r} is not a time: write ISO 8601, as in 2026-01-31T09:00:00Z") from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MILLISECOND


def parse_moment(text: str, now: int) -> int:
    """A time, or a duration before `now`."""
    try:
        return now - parse_duration(text)
    except UserError:
        return parse_instant(text)


def format_instant(instant: int) -> str:
    """ISO 8601 in UTC, with milliseconds where there are any."""
    moment = _EPOCH + instant * _MILLISECOND
    return moment.isoformat(timespec="milliseconds" if instant % 1000 else "seconds")[:-6] + "Z"


LAST_EVENT_TIME = parse_instant("9000-01-01")
"""The windows of an earlier event all end at times that can be written."""
