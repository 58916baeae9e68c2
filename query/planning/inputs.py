"""The inputs that lowering has asked for. Until a plan is partitioned, its nodes scan them by their ids."""

from itertools import count

from msgspec import Struct

from sparqlwatch.model import nodes as n
from sparqlwatch.model.inputs import Input
from sparqlwatch.model.plan import Dependency
from sparqlwatch.model.rows import Rows
from sparqlwatch.query import algebra as a
from sparqlwatch.query.planning.relations import Relation


class Use(Struct, frozen=True):
    """An input, as the query first uses it. `source` is its endpoint, files or window, and `rows` an estimate."""

    input: Input
    source: str
    variables: tuple[a.Variable, ...]
    pattern: a.Pattern
    rows: int
    reason: str = ""
    """Why a clause is bound, or is not."""
    static_rows: Rows | None = None
    dependency: Dependency | None = None


class Inputs:
    def __init__(self, provenance: bool) -> None:
        self.provenance = provenance
        self.uses: dict[str, Use] = {}
        self.scans: list[tuple[n.Scan, tuple[a.Variable, ...]]] = []
        """Each scan that was made, with the variables that it has at its place in the query."""
        self._numbers = count()

    def fresh(self) -> a.Variable:
        """A hidden variable that occurs nowhere else."""
        return a.Variable(f".node{next(self._numbers)}")

    def scan(self, use: Use, bound: frozenset[a.Variable]) -> Relation:
        self.uses.setdefault(use.input.id, use)
        self.scans.append((scan := n.Scan(use.input.id), use.variables))
        return Relation(scan, (*use.variables, None) if self.provenance else use.variables, bound)

    def width(self, input_id: str) -> int:
        return len(self.uses[input_id].variables) + self.provenance
