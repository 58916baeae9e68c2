"""What the match stage sends to a family's windows, and what they make of it. `stream` indexes `Plan.streams`."""

from typing import TypeAlias

from msgspec import Struct, field

from sparqlwatch.model.events import State
from sparqlwatch.model.inputs import Matched, Stream, Window
from sparqlwatch.model.plan import Operand, Registration
from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.operators.runtime.stage import Message

NEVER = -(2**62)
"""A time before every event."""


class Layout(Struct, frozen=True):
    """The part of a registration that concerns its windows. With `every_window`, unchanged ones count too."""

    family: str
    streams: tuple[Stream, ...]
    windows: tuple[Window, ...]
    inputs: tuple[Matched, ...]
    operands: tuple[Operand, ...] = field(name="feeds")
    every_window: bool
    follows_time: bool = False
    """Whether the result may change with the end of the window alone, even of an empty one."""
    plan: str = ""

    @classmethod
    def of(cls, registration: Registration) -> "Layout":
        plan = registration.plan
        inputs = {source.id: source for source in plan.inputs if isinstance(source, Matched)}
        operands = {operand.id: operand for operand in plan.operands if operand.input in inputs}
        every_window = registration.report == "rstream" or plan.follows_time
        return cls(
            plan.family,
            plan.streams,
            plan.windows,
            (*inputs.values(),),
            (*operands.values(),),
            every_window,
            plan.follows_time,
            plan.id,
        )


class Arrival(Struct, array_like=True, gc=False):
    """An event of `size` triples, reduced to its matches by the number of their input.

    It may stand for several that enter and leave together, and then has the time of the last. `token` is there for
    provenance. For windows that count triples, `places` tells which triple gave each row.
    """

    time: int
    size: int
    rows: dict[int, list[Row]]
    token: str = ""
    places: dict[int, list[int]] | None = None


class Begin(Message, tag="Begin"):
    """A plan's first message from each stream. It goes by this `clock`, and its inputs have these `numbers`.

    If other plans go by that clock, it has not yet let an event pass.
    """

    layout: Layout
    clock: int
    numbers: tuple[int, ...]


class Verdict(Struct, array_like=True):
    """By one clock, no later event belongs to a window that ends by `watermark`. `refused` indexes the events."""

    watermark: int
    refused: list[int] = []


class Arrivals(Message, tag="Arrivals"):
    """Events in any order, for the plans of each of these clocks. The first says that the stream is being read."""

    stream: int
    events: list[Arrival]
    clocks: dict[int, Verdict]
    ended: bool = False


class SameClock(Message, tag="SameClock"):
    """The plans of one clock go by another from now on."""

    clock: int
    other: int


class Leave(Message, tag="Leave"):
    """A plan's last message from each stream."""

    query: str
    epoch: str
    plan: str


class Health(Message, tag="Health"):
    """A stream of the family has failed or has recovered."""

    source: str
    state: State
    message: str


ToWindows: TypeAlias = Begin | Arrivals | SameClock | Health | Leave


class Slide(Struct, array_like=True):
    """The change, by operand id, that leads to the windows closing at `end`."""

    end: int
    changes: dict[str, Rows]


class Slides(Struct, omit_defaults=True):
    """Consecutive slides of one group. `ended` says that the streams are finite and these are their last slides."""

    slides: list[Slide]
    ended: bool = False
    group: int = 0


class Changed(Struct):
    """These plans' streams are now being read, or have ended or failed. Their `Member` says which."""

    plans: list[str]


class Moved(Struct):
    """These plans are in another group. `loads` has the rows of the operands that it did not have."""

    plans: list[str]
    loads: dict[str, Rows]


FromWindows: TypeAlias = Slides | Changed | Moved
