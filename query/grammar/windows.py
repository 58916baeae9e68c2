"""Reads the brackets that size a window, such as `[RANGE PT10S STEP PT1S]` or `[RANGE TRIPLES 100]`."""

import re
from typing import Literal

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.times import parse_duration
from sparqlwatch.query.grammar.problem import Problem, quoted

_UNIT = r"TRIPLES|EVENTS|ELEMENTS|ITEM"
_COUNT = re.compile(rf"(?:({_UNIT}) )?([0-9]{{1,9}})(?: ({_UNIT}))?", re.IGNORECASE)
_SHAPE = re.compile(r"(?:RANGE )?(.+?)(?: (?:STEP|SLIDE) (.+)| TUMBLING)?", re.IGNORECASE)


def window_size(brackets: str) -> tuple[int, int, Literal["time", "events", "triples"]]:
    """The range, the step and their unit. With no STEP, the window tumbles."""
    shape = _SHAPE.fullmatch(" ".join(re.sub(r"#.*", "", brackets[1:-1]).split()))
    assert shape is not None
    size, step = shape[1], shape[2] or shape[1]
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
            sizes = parse_duration(size), parse_duration(step)
        except UserError as error:
            raise Problem(f"in this window, {error}") from None
    if 0 in sizes:
        raise Problem(f"a window's RANGE and STEP must be at least 1{' ms' if unit == 'time' else ''}")
    return *sizes, unit


def _unit(name: str) -> Literal["events", "triples"]:
    return "triples" if name.upper() == "TRIPLES" else "events"
