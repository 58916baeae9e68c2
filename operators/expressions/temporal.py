"""Dates, times and durations, on the proleptic Gregorian calendar with a year zero (XSD 1.1)."""

import re
from datetime import date
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from sparqlwatch.operators.expressions.numeric import DECIMALS, plain

Seconds: TypeAlias = int | Decimal

DAY = 86_400
_ERA_YEARS, _ERA_DAYS = 400, 146_097
"""The calendar repeats after this long, which extends `datetime.date` to every year."""

_YEAR = r"(?P<year>-?(?:[1-9][0-9]{4,11}|[0-9]{4}))"
_MONTH = rf"{_YEAR}-(?P<month>[0-9]{{2}})"
_DATE = rf"{_MONTH}-(?P<day>[0-9]{{2}})"
_TIME = r"(?P<hour>[0-9]{2}):(?P<minute>[0-5][0-9]):(?P<second>[0-5][0-9](?:\.[0-9]{1,100})?)"
_ZONE = r"(?P<zone>Z|[+-](?:(?:0[0-9]|1[0-3]):[0-5][0-9]|14:00))?"
_SHAPES = {"dateTime": f"{_DATE}T{_TIME}", "date": _DATE, "time": _TIME, "gYear": _YEAR, "gYearMonth": _MONTH}
_MOMENTS = {kind: re.compile(shape + _ZONE) for kind, shape in _SHAPES.items()}
_COUNT = r"([0-9]{1,20})"
_DURATION = re.compile(
    rf"(-)?P(?=.)(?:{_COUNT}Y)?(?:{_COUNT}M)?(?:{_COUNT}D)?"
    rf"(?:T(?=.)(?:{_COUNT}H)?(?:{_COUNT}M)?(?:([0-9]{{1,20}}(?:\.[0-9]{{1,100}})?)S)?)?"
)

_UNIX_EPOCH = (date(1970, 1, 1).toordinal() - 1) * DAY * 1000

MOMENT_KINDS = tuple(_MOMENTS)
DURATION_KINDS = ("duration", "dayTimeDuration", "yearMonthDuration")


class Moment(NamedTuple):
    """`local` is the start of the value on its own clock, and `zone` that clock's minutes ahead of UTC."""

    kind: str
    local: Seconds
    zone: int | None

    @property
    def instant(self) -> Seconds:
        """With no zone, the time is UTC."""
        return _plus(self.local, -60 * self.zone) if self.zone else self.local


class Duration(NamedTuple):
    kind: str
    months: int
    seconds: Seconds


class Fields(NamedTuple):
    year: int
    month: int
    day: int
    hour: int
    minute: int
    second: Decimal


def _plus(left: Seconds, right: Seconds) -> Seconds:
    return left + right if type(left) is type(right) is int else DECIMALS.add(left, right)


def _minus(seconds: Seconds) -> Seconds:
    return DECIMALS.minus(seconds) if isinstance(seconds, Decimal) else -seconds


def _split(seconds: Seconds, unit: int) -> tuple[int, Seconds]:
    """Whole units, rounded down, and the rest."""
    units = seconds.__floor__() // unit
    return units, _plus(seconds, -units * unit)


def _day_number(year: int, month: int, day: int) -> int:
    era, year = divmod(year - 1, _ERA_YEARS)
    return era * _ERA_DAYS + date(year + 1, month, day).toordinal() - 1


def _seconds(text: str | None) -> Seconds:
    return Decimal(text) if text and "." in text else int(text or 0)


def fields(moment: Moment) -> Fields:
    minutes, second = _split(moment.local, 60)
    days, minutes = divmod(minutes, 1440)
    era, days = divmod(days, _ERA_DAYS)
    day = date.fromordinal(days + 1)
    return Fields(day.year + era * _ERA_YEARS, day.month, day.day, minutes // 60, minutes % 60, Decimal(second))


def moment_at(milliseconds: int) -> Moment:
    """The dateTime so long after the start of 1970, in UTC."""
    total = milliseconds + _UNIX_EPOCH
    return Moment("dateTime", DECIMALS.scaleb(total, -3) if total % 1000 else total // 1000, 0)


def parse_moment(kind: str, text: str) -> Moment | None:
    match = _MOMENTS[kind].fullmatch(text)
    if not match:
        return None
    part = match.groupdict().get
    try:
        days = _day_number(int(part("year", 1)), int(part("month", 1)), int(part("day", 1)))
    except ValueError:
        return None
    clock = _plus(int(part("hour", 0)) * 3600 + int(part("minute", 0)) * 60, _seconds(part("second")))
    if clock > DAY:
        return None
    zone = None
    if offset := part("zone"):
        zone = 0 if offset == "Z" else int(offset[:3]) * 60 + int(offset[0] + offset[4:])
    return Moment(kind, _split(clock, DAY)[1] if kind == "time" else _plus(days * DAY, clock), zone)


def parse_duration(kind: str, text: str) -> Duration | None:
    match = _DURATION.fullmatch(text)
    if not match:
        return None
    sign, *parts = match.groups()
    if (kind == "dayTimeDuration" and any(parts[:2])) or (kind == "yearMonthDuration" and any(parts[2:])):
        return None
    years, months, days, hours, minutes = (int(part or 0) for part in parts[:5])
    duration = Duration(kind, years * 12 + months, _plus(days * DAY + hours * 3600 + minutes * 60, _seconds(parts[5])))
    return reverse(duration) if sign else duration


def format_zone(zone: int | None) -> str:
    if not zone:
        return "" if zone is None else "Z"
    return f"{'-' if zone < 0 else '+'}{abs(zone) // 60:02}:{abs(zone) % 60:02}"


def format_moment(moment: Moment) -> str:
    at = fields(moment)
    year = f"{'-' * (at.year < 0)}{abs(at.year):04}"
    month = f"{year}-{at.month:02}"
    day = f"{month}-{at.day:02}"
    time = f"{at.hour:02}:{at.minute:02}:{'0' * (at.second < 10)}{plain(at.second)}"
    texts = {"dateTime": f"{day}T{time}", "date": day, "time": time, "gYear": year, "gYearMonth": month}
    return texts[moment.kind] + format_zone(moment.zone)


def format_duration(duration: Duration) -> str:
    if duration.months < 0 or duration.seconds < 0:
        return "-" + format_duration(reverse(duration))
    if not duration.months and not duration.seconds:
        return "P0M" if duration.kind == "yearMonthDuration" else "PT0S"
    minutes, seconds = _split(duration.seconds, 60)
    calendar = _units(Y=duration.months // 12, M=duration.months % 12, D=minutes // 1440)
    clock = _units(H=minutes // 60 % 24, M=minutes % 60, S=seconds)
    return f"P{calendar}T{clock}" if clock else f"P{calendar}"


def _units(**amounts: Seconds) -> str:
    return "".join(plain(Decimal(amount)) + unit for unit, amount in amounts.items() if amount)


def convert(moment: Moment, kind: str) -> Moment | None:
    """The casts between kinds that XPath allows: from a dateTime to any, and from a date to any but time."""
    if kind == moment.kind:
        return moment
    if moment.kind != "dateTime" and (moment.kind != "date" or kind == "time"):
        return None
    if kind == "time":
        return Moment(kind, _split(moment.local, DAY)[1], moment.zone)
    at = fields(moment)
    days = _day_number(at.year, 1 if kind == "gYear" else at.month, 1 if kind.startswith("gYear") else at.day)
    return Moment(kind, days * DAY, moment.zone)


def reverse(duration: Duration) -> Duration:
    return Duration(duration.kind, -duration.months, _minus(duration.seconds))


def combine(left: Duration, right: Duration) -> Duration | None:
    months, seconds = left.months + right.months, _plus(left.seconds, right.seconds)
    if months < 0 < seconds or seconds < 0 < months:
        return None
    return Duration(left.kind if left.kind == right.kind else "duration", months, seconds)


def shift(moment: Moment, duration: Duration) -> Moment | None:
    """Add the months, stopping at the end of a shorter month, and then the seconds."""
    if moment.kind.startswith("gYear") or (moment.kind == "time" and duration.kind == "yearMonthDuration"):
        return None
    local = moment.local
    if duration.months:
        at = fields(moment)
        first, following = (
            _day_number(months // 12, months % 12 + 1, 1)
            for months in (at.year * 12 + at.month + duration.months + step for step in (-1, 0))
        )
        local = _plus(min(first + at.day - 1, following - 1) * DAY, _split(local, DAY)[1])
    return convert(Moment("dateTime", _plus(local, duration.seconds), moment.zone), moment.kind)


def elapsed(end: Moment, start: Moment) -> Duration | None:
    if end.kind != start.kind or end.kind.startswith("gYear"):
        return None
    return Duration("dayTimeDuration", 0, _plus(end.instant, _minus(start.instant)))
