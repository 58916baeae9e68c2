"""Which of a family's endpoints and streams are failing, and the `status` notices that follow from a change of that."""

from collections.abc import Callable

from msgspec import Struct

from sparqlwatch.operators.results.messages import Status
from sparqlwatch.operators.routing.plan_table import PlanEntry
from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.windows.messages import Health

STALE_STREAMS, _FAILING = "stale-streams", "failing"


class _Failing(Struct):
    """The failing endpoints of one input. Like an operand, it is kept until it is released and no plan reads it."""

    causes: dict[str, str]
    released: bool = False


class SourceStates:
    """`is_reading` tells whether a windowed plan's streams are being read."""

    def __init__(self, store: Store, is_reading: Callable[[str], bool]) -> None:
        self._store, self._is_reading = store, is_reading
        self._inputs: dict[str, _Failing] = dict(store.items(_FAILING, _Failing))
        self.stale_streams: dict[str, str] = dict(store.items(STALE_STREAMS, str))

    def failures(self, entry: PlanEntry) -> dict[str, str]:
        """The cause for each failing source of a plan.

        A windowed plan's sources count only once its streams are being read. The service takes a query's first
        status to mean that it will miss no later event, so none may come before that is true.
        """
        if entry.windowed and not self._is_reading(entry.id):
            return {}
        failures = dict(self.stale_streams)
        for name in entry.inputs:
            if name in self._inputs:
                failures.update(self._inputs[name].causes)
        return failures

    def changes(self, entry: PlanEntry, before: dict[str, str], only: tuple[str, str] | None = None) -> list[Status]:
        """What to tell the plan's queries, or `only` one of them, who know of the failures `before`."""
        now = self.failures(entry)
        return [
            *(Status(entry.id, "stale", source, cause, only) for source, cause in now.items() if source not in before),
            *(Status(entry.id, "live", source, "answers again", only) for source in before if source not in now),
        ]

    def is_live(self, entry: PlanEntry) -> bool:
        return entry.active and (not entry.windowed or self._is_reading(entry.id)) and not self.failures(entry)

    def is_failing(self, name: str) -> bool:
        return name in self._inputs

    def set_input(self, name: str, causes: dict[str, str], released: bool = False) -> None:
        if causes:
            self._inputs[name] = _Failing(causes, released)
            self._store.put(_FAILING, name, self._inputs[name])
        else:
            del self._inputs[name]
            self._store.delete(_FAILING, name)

    def release_input(self, name: str) -> None:
        if name in self._inputs:
            self.set_input(name, self._inputs[name].causes, released=True)

    def drop_if_released(self, name: str) -> None:
        if name in self._inputs and self._inputs[name].released:
            self.set_input(name, {})

    def set_stream(self, health: Health) -> None:
        if health.state == "stale":
            self.stale_streams[health.source] = health.message
            self._store.put(STALE_STREAMS, health.source, health.message)
        else:
            self.stale_streams.pop(health.source, None)
            self._store.delete(STALE_STREAMS, health.source)

    def forget_streams(self) -> None:
        self.stale_streams.clear()
        self._store.clear(STALE_STREAMS)
