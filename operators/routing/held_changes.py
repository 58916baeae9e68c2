"""The changes of a feed that has just started, while a query of the family waits for the first answer of a SERVICE.

Without that wait, the query's first result would be of whatever the graph had become meanwhile.
"""

from collections.abc import Iterator

from sparqlwatch.operators.routing.messages import FromFeed
from sparqlwatch.operators.routing.plan_table import PlanTable
from sparqlwatch.operators.routing.source_states import SourceStates
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.state import Store

_AWAITED, _HELD = "awaited", "held-changes"


class HeldChanges:
    def __init__(self, store: Store, table: PlanTable, sources: SourceStates) -> None:
        self._store, self._table, self._sources = store, table, sources
        self._plans: list[str] = store.get(_AWAITED, "", list[str]) or []
        self._held: Queue[FromFeed] = Queue(store, _HELD, FromFeed, cached=False)

    def wait_for(self, plans: list[str]) -> None:
        self._plans += plans
        self._store.put(_AWAITED, "", self._plans)

    def holds(self, message: FromFeed) -> bool:
        if self._plans:
            self._held.push(message)
        return bool(self._plans)

    def released(self) -> Iterator[FromFeed]:
        while self._plans and not self._is_waiting(self._plans[-1]):
            self._plans.pop()
        if not self._plans:
            self._store.delete(_AWAITED, "")
            while self._held:
                yield self._held.pop()

    def _is_waiting(self, name: str) -> bool:
        entry = self._table.plans.get(name)
        return bool(entry and not (entry.active or entry.windowed or self._sources.failures(entry)))
