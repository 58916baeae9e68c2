"""What the join stage takes, by bucket."""

from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.plan import Subplan
from sparqlwatch.operators.results.messages import Notice
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.stage import Convert, Message


class Step(Struct, omit_defaults=True):
    """One atomic change of a family, as one bucket sees it. Only bucket 0 carries the `notices`."""

    changes: dict[str, AnyRows] = {}
    loads: dict[str, AnyRows] = {}
    install: list[Subplan] = []
    uninstall: list[str] = []
    notices: list[Notice] = []
    window_end: int | None = None
    group: int = 0
    """Whose window it closes."""
    replace: list[Subplan] = []
    """These now read other operands, which have the same rows."""


class Steps(Message, tag="Steps"):
    family: str
    bucket: int
    buckets: int
    steps: list[Step]

    def map_rows(self, convert: Convert) -> Self:
        def each(tables: dict[str, AnyRows]) -> dict[str, AnyRows]:
            return {name: convert(rows) for name, rows in tables.items()}

        steps = [replace(step, changes=each(step.changes), loads=each(step.loads)) for step in self.steps]
        return replace(self, steps=steps)
