"""Reads the brackets that size a window, such as `[RANGE PT10S STEP PT1S]` or `[RANGE TRIPLES 100]`."""

import re
from typing import Literal

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.times import parse_duration
from sparqlwatch.query.grammar.problem import Problem, quoted

_UNIT = r"TRIPLES|EVENTS|ELEMENTS|ITEM"
_COUNT = re.compile(rf"(?:({_UNIT}) )?([0-9]{{1,9}})(?: ({_UNIT}))?", re.IGNORECASE)
_SHAPE = re.compile(r"(?:RANGE )?(.+?)(?: (?:STEP|SLIDE) (.+)| TUMBLING)?", re.IGNORECASE)


def window_size(
    brackets: str, notes: list[str], slides: bool = False
) -> tuple[int, int, Literal["time", "events", "triples"]]:
    """The range, the step and their unit. With no STEP, the window tumbles or else `slides` with every arrival."""
    text = " ".join(re.sub(r"#.*", "", brackets[1:-1]).split())
    if text.upper() == "ALL":
        raise Problem("a window that keeps all would grow for ever: give it a RANGE")
    shape = _SHAPE.fullmatch("1ms" if text.upper() == "NOW" else text)
    assert shape is not None
    size, step = shape[1], shape[2] or shape[1]
    slides &= not (shape[2] or text.upper().endswith("TUMBLING"))
    unit: Literal["time", "events", "triples"] = "time"
    count = _COUNT.fullmatch(size)
    if count and (name := count[1] or count[3]):
        unit = _unit(name)
        step_count = _COUNT.fullmatch(step)
        if not step_count or _unit(step_count[1] or step_count[3] or name) != unit:
            raise Problem(f"this window counts {unit}, so its STEP must be a number of {unit}, not {quoted(step)}")
        sizes = int(count[2]), int(step_count[2])
    else:
        try:
            sizes = _duration(size, notes), _duration(step, notes)
        except UserError as error:
            raise Problem(f"in this window, {error}") from None
    if 0 in sizes:
        raise Problem(f"a window's RANGE and STEP must be at least 1{' ms' if unit == 'time' else ''}")
    return sizes[0], 1 if slides else sizes[1], unit


def _duration(text: str, notes: list[str]) -> int:
    """RSP-JS writes no unit."""
    if text.isascii() and text.isdigit():
        notes.append("a window's size that has no unit is taken as milliseconds")
        return parse_duration(f"{text}ms")
    return parse_duration(text)


def _unit(name: str) -> Literal["events", "triples"]:
    return "triples" if name.upper() == "TRIPLES" else "events"
