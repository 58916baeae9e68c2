"""The inputs that lowering has asked for. Until a plan is partitioned, its nodes scan them by their ids."""

from itertools import count

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Clause, Input
from sparqlwatch.model.plan import Dependency
from sparqlwatch.model.rows import Rows
from sparqlwatch.query import algebra as a
from sparqlwatch.query.clauses import Remote
from sparqlwatch.query.merging import template_of, wider_of
from sparqlwatch.query.planning.relations import Relation
from sparqlwatch.query.planning.stability import concatenations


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
    def __init__(self, provenance: bool, confirm: int) -> None:
        self.provenance, self._confirm = provenance, confirm
        self.uses: dict[str, Use] = {}
        self.scans: list[tuple[n.Scan, tuple[a.Variable, ...]]] = []
        """Each scan that was made, with the variables that it has at its place in the query."""
        self._numbers = count()

    def fresh(self) -> a.Variable:
        """A hidden variable that occurs nowhere else."""
        return a.Variable(f".node{next(self._numbers)}")

    def polled(self, remote: Remote, dataset: a.Dataset, base: str | None) -> Clause:
        """The clause, with what decides whether an answer of it is new, and how it may be merged with others."""
        clause, pattern = remote.clause, remote.pattern
        if clause.form != "graph" and not clause.bound:
            template = template_of(pattern, remote.columns, dataset, base, is_ask=clause.form == "ask")
            clause = replace(clause, template=template)
        if clause.form == "select":
            bound = [remote.columns[column] for column in clause.bound]
            clause = replace(clause, wider=wider_of(pattern, remote.columns, dataset, base, bound))
        separators = concatenations(pattern) if clause.form == "select" else {}
        concatenated = tuple((place, separators[v]) for place, v in enumerate(remote.columns) if v in separators)
        name = clause.id if self._confirm == 1 else fingerprint(clause.id, self._confirm)
        return replace(clause, id=name, confirm=self._confirm, concatenated=concatenated)

    def scan(self, use: Use, bound: frozenset[a.Variable]) -> Relation:
        self.uses.setdefault(use.input.id, use)
        self.scans.append((scan := n.Scan(use.input.id), use.variables))
        return Relation(scan, (*use.variables, None) if self.provenance else use.variables, bound)

    def width(self, input_id: str) -> int:
        return len(self.uses[input_id].variables) + self.provenance
