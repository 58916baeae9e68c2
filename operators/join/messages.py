"""What the join stage takes, by bucket."""

from msgspec import Struct

from sparqlwatch.model.plan import Subplan
from sparqlwatch.model.rows import Rows
from sparqlwatch.operators.results.messages import Notice
from sparqlwatch.operators.runtime.stage import Message


class Step(Struct, omit_defaults=True):
    """One atomic change of a family, as one bucket sees it. Only bucket 0 carries the `notices`."""

    changes: dict[str, Rows] = {}
    loads: dict[str, Rows] = {}
    install: list[Subplan] = []
    uninstall: list[str] = []
    notices: list[Notice] = []
    window_end: int | None = None


class Steps(Message, tag="Steps"):
    family: str
    bucket: int
    buckets: int
    steps: list[Step]
