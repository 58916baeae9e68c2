"""The route state of release fd4679d, in which a windowed plan was a family of its own, as a group of one member."""

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.operators.routing.plan_table import PlanTable
from sparqlwatch.operators.routing.source_states import STALE_STREAMS
from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.windows.group import Member, Record
from sparqlwatch.operators.windows.messages import Layout, Slides
from sparqlwatch.operators.windows.timeline import Progress
from sparqlwatch.operators.windows.windows import GROUPS, MEMBERS


class _Streams(Struct):
    reading: bool = False
    ended: bool = False
    failures: dict[str, str] = {}
    error: tuple[str, str] | None = None


class Backlog:
    """The slides that waited for a plan's first answers. Their events are gone, so they cannot be made again."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def __iter__(self) -> Iterator[Slides]:
        yield from dict[str, Slides](self._store.items("backlog", Slides)).values()
        self.clear()

    def clear(self) -> None:
        self._store.clear("backlog")


def migrate(store: Store, table: PlanTable) -> None:
    """The member has the family's name, as the match stage knows no other."""
    layout: Layout | None = store.get("query", "layout", Layout)
    if layout is None:
        return
    progress: Progress | None = store.get("query", "progress", Progress)
    streams: _Streams = store.get("streams", "", _Streams) or _Streams()
    member = Member(
        replace(layout, plan=layout.family),
        tuple(range(len(layout.inputs))),
        group=None if progress is None else 0,
        active=any(entry.active for entry in table.plans.values()),
        reading=streams.reading,
        ended=streams.ended,
        error=streams.error,
        left=len(store.get("query", "left", list[int]) or ()),
    )
    store.put(MEMBERS, layout.family, member)
    if progress:
        store.put(GROUPS, "0", Record(0, 1, progress))
    for source, cause in streams.failures.items():
        store.put(STALE_STREAMS, source, cause)
    for entry in table.plans.values():
        if entry.active:
            table.read_windows(entry, layout.operands)
            table.release(list(entry.window_operands))
    store.clear("query")
    store.clear("streams")
