"""The plans of one family and the operands that they read, as the route stage keeps them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from msgspec import Struct, field

from sparqlwatch.model.inputs import Clause, Live, Matched
from sparqlwatch.model.plan import Operand, Plan, Subplan
from sparqlwatch.operators.runtime.state import Store


class PlanEntry(Struct, gc=False):
    """What route must remember of a plan. The plan itself stays in the store."""

    id: str
    inputs: tuple[str, ...]
    awaits: tuple[str, ...]
    """The operands that must be loaded before it can start."""
    subplans: tuple[str, ...] = field(name="fragments")
    windowed: bool
    polled: bool
    """Whether it has a clause, or a feed that has not ended."""
    queries: int = 0
    active: bool = False
    window_operands: tuple[str, ...] = ()
    """Those that it reads while it is active. They are released from the start, so each goes with its last reader."""


class PlanTable:
    """An operand is held until it is both released by its sender and read by no plan.

    The two come from different stages in either order, and a new query may want the operand in between.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.plans: dict[str, PlanEntry] = {}
        self.operands: dict[str, Operand] = {}
        self._released: set[str] = set()
        self._operands_of: defaultdict[str, set[str]] = defaultdict(set)
        self._readers: dict[str, set[str]] = {}
        self._inactive: set[str] = set()
        self._operand_users: Counter[str] = Counter()
        self._subplan_users: Counter[str] = Counter()
        entry: PlanEntry
        for _, entry in store.items("entry", PlanEntry):
            self._index(entry)
            if entry.active:
                self._subplan_users.update(entry.subplans)
        held: tuple[Operand, bool]
        for _, held in store.items("feed", tuple[Operand, bool]):
            self._hold(*held)

    def plan(self, name: str) -> Plan:
        plan: Plan | None = self._store.get("plan", name, Plan)
        assert plan is not None
        return plan

    def readers(self, source: str) -> Iterator[PlanEntry]:
        return (self.plans[name] for name in sorted(self._readers.get(source, ())))

    def inactive_readers(self, source: str) -> list[PlanEntry]:
        return [self.plans[name] for name in sorted(self._inactive & self._readers.get(source, set()))]

    def is_read(self, source: str) -> bool:
        return source in self._readers

    def attach(self, plan: Plan) -> PlanEntry:
        if plan.id not in self.plans:
            matched = {source.id for source in plan.inputs if isinstance(source, Matched)}
            inputs = [source.id for source in plan.inputs if not isinstance(source, Matched | Live)]
            self._store.put("plan", plan.id, plan)
            self._index(
                PlanEntry(
                    plan.id,
                    inputs=(*inputs, plan.feed.id) if plan.feed else tuple(inputs),
                    awaits=tuple(operand.id for operand in plan.operands if operand.input not in matched),
                    subplans=tuple({subplan.id: None for subplan in plan.subplans}),
                    windowed=bool(plan.windows),
                    polled=_has_clause(plan) or bool(plan.feed),
                )
            )
        entry = self.plans[plan.id]
        entry.queries += 1
        self._store.put("entry", entry.id, entry)
        return entry

    def activate(self, entry: PlanEntry) -> list[Subplan]:
        """Gives the subplans that the buckets do not have yet."""
        entry.active = True
        self._inactive.discard(entry.id)
        self._store.put("entry", entry.id, entry)
        new = {f.id: f for f in self.plan(entry.id).subplans if f.id not in self._subplan_users}
        self._subplan_users.update(entry.subplans)
        return list(new.values())

    def end_feed(self, entry: PlanEntry) -> bool:
        """Gives whether the plan now has no input but streams that can still change."""
        entry.polled = _has_clause(self.plan(entry.id))
        self._store.put("entry", entry.id, entry)
        return not entry.polled

    def read_windows(self, entry: PlanEntry, operands: Collection[Operand]) -> tuple[str, ...]:
        """Gives the operands of windows that it read before."""
        before, entry.window_operands = entry.window_operands, tuple(operand.id for operand in operands)
        self._store.put("entry", entry.id, entry)
        for operand in operands:
            if operand.id not in self.operands:
                self._hold(operand, released=True)
                self._store.put("feed", operand.id, (operand, True))
        self._operand_users.update(entry.window_operands)
        _discount(self._operand_users, before)
        return before

    def detach(self, entry: PlanEntry) -> list[str]:
        """Gives the subplans that no plan needs any longer."""
        entry.queries -= 1
        if entry.queries:
            self._store.put("entry", entry.id, entry)
            return []
        del self.plans[entry.id]
        self._inactive.discard(entry.id)
        self._store.delete("entry", entry.id)
        self._store.delete("plan", entry.id)
        for source in set(entry.inputs):
            self._readers[source].remove(entry.id)
            if not self._readers[source]:
                del self._readers[source]
        _discount(self._operand_users, entry.awaits + entry.window_operands)
        return _discount(self._subplan_users, entry.subplans) if entry.active else []

    def load(self, operand: Operand) -> None:
        self._hold(operand, released=False)
        self._store.put("feed", operand.id, (operand, False))

    def operands_of(self, source: str) -> list[str]:
        return sorted(self._operands_of.get(source, ()))

    def release(self, names: list[str]) -> None:
        for name in names:
            if name in self.operands:
                self._released.add(name)
                self._store.put("feed", name, (self.operands[name], True))

    def drop_unused(self, names: list[str]) -> list[str]:
        """Drop those of these operands that are released and unread, and name them."""
        dropped = [name for name in dict.fromkeys(names) if name in self._released and name not in self._operand_users]
        for name in dropped:
            source = self.operands.pop(name).input
            self._released.remove(name)
            self._store.delete("feed", name)
            self._operands_of[source].remove(name)
            if not self._operands_of[source]:
                del self._operands_of[source]
        return dropped

    def _index(self, entry: PlanEntry) -> None:
        self.plans[entry.id] = entry
        if not entry.active:
            self._inactive.add(entry.id)
        self._operand_users.update(entry.awaits + entry.window_operands)
        for source in entry.inputs:
            self._readers.setdefault(source, set()).add(entry.id)

    def _hold(self, operand: Operand, released: bool) -> None:
        self.operands[operand.id] = operand
        self._operands_of[operand.input].add(operand.id)
        if released:
            self._released.add(operand.id)
        else:
            self._released.discard(operand.id)


def _has_clause(plan: Plan) -> bool:
    return any(isinstance(source, Clause) for source in plan.inputs)


def _discount(users: Counter[str], names: tuple[str, ...]) -> list[str]:
    """Count one user fewer for each name, and give those that have none left."""
    unused = []
    for name in names:
        users[name] -= 1
        if not users[name]:
            del users[name]
            unused.append(name)
    return unused
