"""The match state of release fd4679d, in which each windowed query was a family of its own, with one clock."""

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.operators.matching.admission import Timing
from sparqlwatch.operators.matching.listener import CLOCKS, QUERIES, Listening, clock_name
from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.windows.messages import Layout


class _Definition(Struct):
    query: str
    stream: int
    layout: Layout


def migrate(store: Store) -> None:
    """That state does not name the plan. Its family stands for it, also in the route stage."""
    old: _Definition
    for name, old in store.items("seats", _Definition):
        layout: Layout = replace(old.layout, plan=old.layout.family)
        listening = Listening(old.query, old.stream, layout, 0, tuple(range(len(layout.inputs))))
        store.put(QUERIES, name, listening)
        if timing := store.get("timings", name, Timing):
            store.put(CLOCKS, clock_name(listening), timing)
    store.clear("seats")
    store.clear("timings")
