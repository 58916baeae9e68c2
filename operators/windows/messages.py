"""What the admit stage sends to a family's windows, and what they make of it. `stream` indexes `Plan.streams`."""

from collections.abc import Iterator
from typing import TypeAlias

from msgspec import Struct, field

from sparqlwatch.model.events import State
from sparqlwatch.model.inputs import Matched, Pattern, Stream, Window
from sparqlwatch.model.plan import Operand, Prefilter, Registration
from sparqlwatch.operators.join.messages import Move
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
    buckets: int = 1
    prefilters: tuple[Prefilter, ...] = ()
    is_auto: bool = False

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
            plan.buckets,
            () if plan.bloom == "off" else plan.prefilters,
            plan.bloom == "auto",
        )

    def operands_of(self, stream: int) -> Iterator[tuple[Operand, Pattern]]:
        inputs = {source.id: source for source in self.inputs if self.windows[source.window or 0].stream == stream}
        return ((operand, inputs[operand.input].pattern) for operand in self.operands if operand.input in inputs)


class SentBatch(Struct, array_like=True):
    """A batch of events whose rows are on their way to the buckets, or else to the key `prober`.

    They are then to be filtered for this `plan`. `keys` has, by the builder's number, the hashes that it gains.
    """

    id: int
    prober: str | None = None
    plan: str = ""
    keys: dict[int, bytes] = {}


class Arrival(Struct, array_like=True, gc=False):
    """An event of `size` triples, which gives so many `rows` to each operand. It has a batch's lines from `start` on.

    It may stand for several that enter and leave together, and then has the time of the last.
    """

    time: int
    size: int
    rows: dict[str, int]
    batch: int = 0
    start: int = 0


class Begin(Message, tag="Begin"):
    """A plan's first message from each stream. If other plans go by its `clock`, that has not yet let an event pass."""

    layout: Layout
    clock: int


class Verdict(Struct, array_like=True):
    """By one clock, no later event belongs to a window that ends by `watermark`. `refused` indexes the events."""

    watermark: int
    refused: list[int] = []


class Arrivals(Message, tag="Arrivals"):
    """Events in any order, for the plans of each of these clocks.

    Until all its splits have started, the stream is not `reading`.
    """

    stream: int
    events: list[Arrival]
    clocks: dict[int, Verdict]
    ended: bool = False
    reading: bool = True
    batch: SentBatch | None = None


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


class Advice(Message, tag="Advice"):
    """How a stream's input is being taken. It comes again and again, for the queries that have not been told."""

    source: str
    message: str


ToWindows: TypeAlias = Begin | Arrivals | SameClock | Health | Advice | Leave


class Slide(Struct):
    """What leads to the windows closing at `end`. About so many `rows` enter and leave."""

    end: int
    moves: list[Move]
    rows: int = 0


class Slides(Struct):
    """Consecutive slides of one group."""

    slides: list[Slide]
    group: int


class Changed(Struct):
    """These plans' streams are now being read, or have ended or failed. Their `Member` says which."""

    plans: list[str]


class Moved(Struct):
    """These plans are in another group."""

    plans: list[str]


FromWindows: TypeAlias = Slides | Changed | Moved
