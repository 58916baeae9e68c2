"""The route state of release fd4679d, in which a windowed plan was a family of its own, and its rows were kept here.

It becomes a group of one member. Its events become batches, and their rows go to the buckets. One step then empties the
buckets' stored tables and fills them from the windows, which changes no result.
"""

import os
from collections import defaultdict
from itertools import accumulate

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.plan import Operand
from sparqlwatch.model.rows import Row, Rows, consolidate, negate
from sparqlwatch.operators.join.messages import Delivery, Step
from sparqlwatch.operators.patterns.coded import CodedRows
from sparqlwatch.operators.routing import partition
from sparqlwatch.operators.routing.plan_table import PlanTable
from sparqlwatch.operators.routing.source_states import STALE_STREAMS
from sparqlwatch.operators.routing.steps import BUCKETS
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.placement import bucket_key
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.windows.events import Batch, StoredEvents
from sparqlwatch.operators.windows.group import Member, Record
from sparqlwatch.operators.windows.messages import Arrival, Layout, SentBatch
from sparqlwatch.operators.windows.timeline import Progress
from sparqlwatch.operators.windows.windows import GROUPS, MEMBERS


class _Streams(Struct):
    reading: bool = False
    ended: bool = False
    failures: dict[str, str] = {}
    error: tuple[str, str] | None = None


class _Event(Struct, array_like=True):
    """Its `rows`, and the `places` of their triples, are by index into the layout's inputs."""

    time: int
    size: int
    rows: dict[int, list[Row]]
    token: str = ""
    places: dict[int, list[int]] | None = None


class _Events(Struct, array_like=True):
    stream: int
    first: int
    events: list[_Event]


class _Slide(Struct, array_like=True):
    end: int
    changes: dict[str, Rows]


class StoredSlides(Struct):
    slides: list[_Slide]
    ended: bool = False


def migrate(context: Context, table: PlanTable) -> Step | None:
    """Gives that step, without its moves."""
    store = context.store
    layout: Layout | None = store.get("query", "layout", Layout)
    if layout is None:
        return None
    [entry] = table.plans.values()
    progress: Progress | None = store.get("query", "progress", Progress)
    streams: _Streams = store.get("streams", "", _Streams) or _Streams()
    layout = replace(layout, plan=entry.id, buckets=table.plan(entry.id).buckets)
    group = None if progress is None else 0
    member = Member(layout, group, entry.active, streams.reading, streams.ended, streams.error)
    store.put(MEMBERS, entry.id, member)
    for source, cause in streams.failures.items():
        store.put(STALE_STREAMS, source, cause)
    table.read_windows(entry, layout.operands)
    table.release(list(entry.window_operands))
    step = Step(loads=_without_hot_keys(store))
    store.put(BUCKETS, "", (layout.buckets, False))
    if progress:
        store.put(GROUPS, "0", Record(0, 1, progress))
        old: _Events
        for _, old in store.items("events", _Events):
            StoredEvents(store).add(_delivered(context, layout, old))
        step.loads |= {operand.id: [] for operand in layout.operands}
        step.tables = member.tables()
    for name in store.tables():
        if name in ("query", "streams", "events") or name.startswith(("bloom", "partition-")):
            store.clear(name)
    return step


def take_backlog(store: Store, has_windows: bool) -> list[Step]:
    """A first step, and the slides that waited for the plan's first answers. Their events are gone.

    The windows are already where those slides lead, so the first step takes them all back.
    """
    backlog: dict[str, StoredSlides] = dict(store.items("backlog", StoredSlides))
    store.clear("backlog")
    slides = [Step({**slide.changes}, window_end=slide.end) for each in backlog.values() for slide in each.slides]
    total: defaultdict[str, Rows] = defaultdict(list)
    for slide in slides if has_windows else ():
        for operand, rows in slide.changes.items():
            total[operand] += rows
    return [Step({operand: negate(consolidate(rows).items()) for operand, rows in total.items()}), *slides]


def _without_hot_keys(store: Store) -> dict[str, AnyRows]:
    """A load of each operand whose rows may be spread."""
    spread = store.names(partition.OPERANDS) if store.names(partition.HOT) else []
    return {operand: list(Journal(store, partition.ROWS + operand).load().items()) for operand in spread}


def _delivered(context: Context, layout: Layout, old: _Events) -> Batch:
    batch, inputs = int.from_bytes(os.urandom(7)), [source.id for source in layout.inputs]
    found: defaultdict[Operand, list[tuple[int, Row]]] = defaultdict(list)
    arrivals = []
    for event, start in zip(old.events, accumulate([event.size for event in old.events], initial=0), strict=False):
        arrivals.append(Arrival(event.time, event.size, {}, batch, start))
        for operand in layout.operands:
            if rows := event.rows.get(number := inputs.index(operand.input)):
                places = event.places[number] if event.places else [0] * len(rows)
                token = (event.token,) * operand.provenance
                found[operand] += [(start + place, row + token) for place, row in zip(places, rows, strict=True)]
                arrivals[-1].rows[operand.id] = len(rows)
    for bucket, share in enumerate(CodedRows.of_rows(found).dealt(layout.buckets)):
        context.send(Stage.JOIN, bucket_key(layout.family, bucket, layout.buckets), Delivery(batch, {batch: share}))
    return Batch(old.stream, old.first, arrivals, sent=SentBatch(batch))
