"""What the planner is given beside the query, and what it gives back."""

from collections.abc import Callable, Sequence

from msgspec import Struct

from sparqlwatch.model.options import Options
from sparqlwatch.model.plan import Registration
from sparqlwatch.query import algebra as a
from sparqlwatch.query.catalog import Catalog
from sparqlwatch.query.planning.assembly import Assembly
from sparqlwatch.query.planning.files import File
from sparqlwatch.query.probes import Ask
from sparqlwatch.query.sources import Choice


class Request(Struct, frozen=True, kw_only=True):
    """`locate` gives the location of a stream, from its IRI and whatever the user has mapped it to.
    `locate_feed` gives that of a feed of changes, from what the user wrote.

    With `history`, streams are read whole as one dataset. A `draft` is only to be explained, so a missing
    endpoint or file is a warning.
    """

    id: str
    epoch: str
    now: int
    options: Options
    parallelism: int
    files: Sequence[File]
    catalog: Catalog
    ask: Ask
    locate: Callable[[str, str | None], str]
    locate_feed: Callable[[str], str] = str
    history: bool = False
    draft: bool = False


class Planned(Struct, frozen=True, kw_only=True):
    """`federated` is the query with the SERVICE clauses that the planner added."""

    registration: Registration
    query: a.Query
    assembly: Assembly
    warnings: list[str]
    federated: a.Query | None = None
    choices: tuple[Choice, ...] = ()
