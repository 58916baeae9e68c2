"""What the route stage takes, by family."""

from typing import Self, TypeAlias

from msgspec import field
from msgspec.structs import replace

from sparqlwatch.model.plan import Operand
from sparqlwatch.operators.results.messages import Attach, Detach
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.stage import Convert, Message
from sparqlwatch.operators.windows.messages import ToWindows


class Update(Message, tag="Update"):
    """One input changed, all at once: `changes` for operands that the family has, `loads` for new ones.

    A load replaces whatever the family still holds of that operand. `failures` has the cause for each source
    of the input that is failing now, and `advice` what the input's users should be told of one.
    """

    input: str
    changes: dict[str, AnyRows] = {}
    loads: list[tuple[Operand, AnyRows]] = []
    failures: dict[str, str] = {}
    advice: dict[str, str] = {}

    def map_rows(self, convert: Convert) -> Self:
        changes = {name: convert(rows) for name, rows in self.changes.items()}
        return replace(self, changes=changes, loads=[(operand, convert(rows)) for operand, rows in self.loads])


class Release(Message, tag="Release"):
    """These operands get no more updates. With `last`, none of the input's do."""

    input: str
    operands: list[str] = field(name="feeds")
    last: bool


ToRoute: TypeAlias = Attach | Detach | Update | Release | ToWindows
