"""What the join stage takes, by bucket."""

from typing import NamedTuple, Self, TypeAlias

from msgspec import Struct, field
from msgspec.structs import replace

from sparqlwatch.model.plan import Subplan
from sparqlwatch.operators.patterns.coded import CodedRows
from sparqlwatch.operators.results.messages import Notice
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.stage import Convert, Message


class Delivery(Message, tag="Delivery"):
    """This bucket's rows of some batches of events. From a split it has one batch, and that batch's `id`."""

    id: int
    rows: dict[int, CodedRows]


class Piece(NamedTuple):
    """The lines of a batch from `start` up to `end`. They enter and leave a window together."""

    batch: int
    start: int
    end: int


class Move(NamedTuple):
    """Pieces enter a window, and then so many of those that have been in it longest are `leaving`."""

    window: int
    entering: list[Piece]
    leaving: int


class WindowTable(NamedTuple):
    """The table `name` holds an operand's rows in one window of a group."""

    name: str
    operand: str
    provenance: bool
    group: int
    window: int


class Step(Struct, omit_defaults=True):
    """One atomic change of a family, as one bucket sees it. Only bucket 0 carries the `notices`."""

    changes: dict[str, AnyRows] = {}
    loads: dict[str, AnyRows] = {}
    install: list[Subplan] = []
    uninstall: list[str] = []
    notices: list[Notice] = []
    window_end: int | None = field(default=None, name="end")
    group: int = 0
    """Whose window it closes."""
    replace: list[Subplan] = []
    """These now read other operands, which have the same rows."""
    tables: list[WindowTable] = []
    """New ones. An empty load drops one."""
    moves: list[Move] = []


class Steps(Message, tag="Steps"):
    """They wait for the deliveries that are named as `batches` or, from probers, as `releases`.

    After them, the `closed` groups move no more, and no window needs the batches to `forget`.
    """

    family: str
    bucket: int
    buckets: int
    steps: list[Step]
    batches: list[int] = []
    releases: list[int] = []
    closed: list[int] = []
    forget: list[int] = []

    def map_rows(self, convert: Convert) -> Self:
        def each(tables: dict[str, AnyRows]) -> dict[str, AnyRows]:
            return {name: convert(rows) for name, rows in tables.items()}

        steps = [replace(step, changes=each(step.changes), loads=each(step.loads)) for step in self.steps]
        return replace(self, steps=steps)


ToJoin: TypeAlias = Steps | Delivery
