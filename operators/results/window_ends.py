"""The last window that each group of a family has closed, so that a slide costs nothing for an unchanged plan."""

from collections import defaultdict

from sparqlwatch.operators.results.plan_result import PlanResult
from sparqlwatch.operators.runtime.state import Store

_ENDS = "window-ends"


class WindowEnds:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._ends = {int(group): end for group, end in dict[str, int](store.items(_ENDS, int)).items()}
        self._plans: defaultdict[int, set[str]] = defaultdict(set)
        self._waiting: defaultdict[int, dict[str, PlanResult]] = defaultdict(dict)
        """Those that have an event for the next window, even if nothing changes."""

    def of(self, plan: PlanResult) -> int | None:
        return None if plan.progress.group is None else self._ends.get(plan.progress.group)

    def add(self, plan: PlanResult) -> None:
        if (group := plan.progress.group) is not None:
            self._plans[group].add(plan.id)
            if not plan.progress.published or plan.definition.report == "rstream":
                self._waiting[group][plan.id] = plan

    def remove(self, plan: PlanResult) -> None:
        if (group := plan.progress.group) is not None:
            self._plans[group].remove(plan.id)
            self._waiting[group].pop(plan.id, None)
            if not self._plans[group]:
                del self._plans[group], self._waiting[group]
                self._ends.pop(group, None)
                self._store.delete(_ENDS, str(group))

    def move(self, plan: PlanResult, group: int) -> None:
        end = self.of(plan)
        self.remove(plan)
        plan.progress.group = group
        self.add(plan)
        if end is not None and end > self._ends.get(group, end - 1):
            self.save(group, end)

    def close(self, group: int, end: int) -> list[str]:
        """Gives the plans that wait for it."""
        if group not in self._plans:
            return []
        self.save(group, end)
        waiting = self._waiting[group]
        if any(plan.definition.report != "rstream" for plan in waiting.values()):
            self._waiting[group] = {name: plan for name, plan in waiting.items() if plan.definition.report == "rstream"}
        return list(waiting)

    def save(self, group: int, end: int) -> None:
        self._ends[group] = end
        self._store.put(_ENDS, str(group), end)
