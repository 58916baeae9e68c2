"""The values of the triples that give an event's time and size."""

import re
from decimal import Decimal

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import TimeUnit
from sparqlwatch.model.terms import XSD, Term, is_literal, split_literal
from sparqlwatch.model.times import format_instant, parse_instant

_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})?")
_PERIOD = re.compile(r"([0-9]{4})(-[0-9]{2})?(Z|[+-][0-9]{2}:[0-9]{2})?")
_DAY = 86_400_000
_EARLIEST, _LATEST = parse_instant("0001-01-02"), parse_instant("9999-12-31")
_UNITS: dict[TimeUnit, tuple[str, Decimal, float, float]] = {
    "s": ("seconds", Decimal(1000), 1e8, 1e11),
    "ms": ("milliseconds", Decimal(1), 0, 0),
    "us": ("microseconds", Decimal("1e-3"), 3e14, 1e17),
    "ns": ("nanoseconds", Decimal("1e-6"), 1e17, 1e19),
}
"""Each with its milliseconds, and the numbers that are taken to be in it. They are from 1973 on."""


class Times:
    """With no `unit`, a number's size tells it. In a `file` the first number does so for all."""

    def __init__(self, unit: TimeUnit | None, file: bool) -> None:
        self._unit, self._file = unit, file
        self.note = ""
        """Tells of the first number that was taken for something else than milliseconds."""

    def read(self, term: Term) -> int:
        """An instant, the start of a day, month or year, or a number since 1970. Raises `ValueError`."""
        text = split_literal(term)[0].strip() if is_literal(term) else ""
        try:
            if len(text) < 14 and (period := _PERIOD.fullmatch(text)) and (any(period.groups()[1:]) or _is_year(term)):
                time = parse_instant(f"{period[1]}{period[2] or '-01'}-01{period[3] or ''}")
            elif _NUMBER.fullmatch(text):
                time = self._of_number(Decimal(text))
            elif "T24:00:00" in text:
                time = parse_instant(text.replace("T24:", "T00:")) + _DAY
            else:
                time = parse_instant(text)
        except UserError:
            raise ValueError(f"the time {term[:100]} is not a dateTime, a date or a number") from None
        if not _EARLIEST <= time <= _LATEST:
            raise ValueError(f"the time {term[:100]} is outside the years 1 to 9999")
        return time

    def _of_number(self, number: Decimal) -> int:
        unit = self._unit or next((unit for unit, (*_, low, high) in _UNITS.items() if low <= number < high), "ms")
        time = int(number * _UNITS[unit][1])
        if not (self._unit or self.note) and unit != "ms":
            self.note = (
                f"the time {number} is read as {_UNITS[unit][0]} since 1970, {format_instant(time)}: "
                "--time-unit says otherwise"
            )
        if self._file:
            self._unit = unit
        return time


def _is_year(term: Term) -> bool:
    return term.endswith(f"<{XSD}gYear>")


def read_size(term: Term, limit: int) -> int:
    text = split_literal(term)[0] if is_literal(term) else ""
    if not (text.isascii() and text.isdigit() and len(text) < 13) or int(text) > limit:
        raise ValueError(f"the size {term[:100]} is not a number of triples from 0 to {limit:,}")
    return int(text)
