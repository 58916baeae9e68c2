"""The match state of release fd4679d, whose one key for a stream also had its clocks and its subscriptions.

Each windowed query was a family of its own, with one clock. The state does not tell its number of buckets, so its rows
go by way of a prober, which the route stage tells.
"""

from itertools import islice

import msgspec
from msgspec import Raw, Struct

from sparqlwatch.model.plan import Registration
from sparqlwatch.operators.admission.lateness import Timing
from sparqlwatch.operators.admission.listener import CLOCKS, QUERIES, Listening, clock_name
from sparqlwatch.operators.admission.messages import Stored, Subscribed
from sparqlwatch.operators.admission.splits import SPLITS
from sparqlwatch.operators.matching import families
from sparqlwatch.operators.matching.split import SPLIT, Split
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.subscriptions import ENTRIES, SplitSubscriptions
from sparqlwatch.operators.windows.messages import Layout

_OF_SUBSCRIPTIONS = ("substale", "subseen", "subparts")
"""These tables move. The entries of the subscriptions are copied, as both stages need them."""
_ENTRIES_IN_A_MESSAGE = 1000


class _Seat(Struct):
    query: str
    stream: int
    layout: Layout


def migrate(context: Context) -> None:
    store = context.store
    split: Split | None = store.get("stream", "", Split)
    if split is None:
        return
    moving: list[tuple[str, str, object]] = [(SPLITS, "", [split.summary()])]
    moving += [
        (table, *entry)
        for table in (ENTRIES, *_OF_SUBSCRIPTIONS)
        for entry in dict[str, Raw](store.items(table, Raw)).items()
    ]
    for name, seat in dict[str, _Seat](store.items("seats", _Seat)).items():
        store.put(families.QUERIES, name, families.Windowed(seat.stream, seat.layout))
        store.put(families.PROBING, f"{seat.layout.family}/{seat.stream}", families.Probing(plan=""))
        moving.append((QUERIES, name, listening := Listening(seat.query, seat.stream, seat.layout, 0)))
        if timing := store.get("timings", name, Timing):
            moving.append((CLOCKS, clock_name(listening), timing))
    entries = ((table, name, Raw(msgspec.msgpack.encode(value))) for table, name, value in moving)
    while some := list(islice(entries, _ENTRIES_IN_A_MESSAGE)):
        context.send(Stage.ADMIT, context.key, Stored(some))
    if waiting := dict[str, Registration](store.items("waiting", Registration)):
        subscriptions = SplitSubscriptions(context)
        for registration in waiting.values():
            split.pass_on(context, Subscribed(subscriptions.add(registration)))
    store.put(SPLIT, "", split)
    for table in ("stream", "seats", "timings", "waiting", *_OF_SUBSCRIPTIONS):
        store.clear(table)
