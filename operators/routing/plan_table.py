"""The plans of one family and the feeds that they read, as the route stage keeps them."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from msgspec import Struct

from sparqlwatch.model.inputs import Clause, Matched
from sparqlwatch.model.plan import Feed, Fragment, Plan
from sparqlwatch.operators.runtime.state import Store


class Entry(Struct, gc=False):
    """What route must remember of a plan. The plan itself stays in the store."""

    id: str
    inputs: tuple[str, ...]
    awaits: tuple[str, ...]
    """The feeds that must be loaded before it can start."""
    fragments: tuple[str, ...]
    windowed: bool
    polled: bool
    queries: int = 0
    active: bool = False


class Roster:
    """A feed is held until it is both released by its sender and read by no plan.

    The two come from different stages in either order, and a new query may want the feed in between.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.plans: dict[str, Entry] = {}
        self.feeds: dict[str, Feed] = {}
        self._released: set[str] = set()
        self._feeds_of: defaultdict[str, set[str]] = defaultdict(set)
        self._readers: dict[str, set[str]] = {}
        self._feed_users: Counter[str] = Counter()
        self._fragment_users: Counter[str] = Counter()
        entry: Entry
        for _, entry in store.items("entry", Entry):
            self._index(entry)
            if entry.active:
                self._fragment_users.update(entry.fragments)
        held: tuple[Feed, bool]
        for _, held in store.items("feed", tuple[Feed, bool]):
            self._hold(*held)

    def plan(self, name: str) -> Plan:
        plan: Plan | None = self._store.get("plan", name, Plan)
        assert plan is not None
        return plan

    def readers(self, source: str) -> Iterator[Entry]:
        return (self.plans[name] for name in sorted(self._readers.get(source, ())))

    def is_read(self, source: str) -> bool:
        return source in self._readers

    def attach(self, plan: Plan) -> Entry:
        if plan.id not in self.plans:
            matched = {source.id for source in plan.inputs if isinstance(source, Matched)}
            self._store.put("plan", plan.id, plan)
            self._index(
                Entry(
                    plan.id,
                    inputs=tuple(source.id for source in plan.inputs if source.id not in matched),
                    awaits=tuple(feed.id for feed in plan.feeds if feed.input not in matched),
                    fragments=tuple({fragment.id: None for fragment in plan.fragments}),
                    windowed=bool(plan.windows),
                    polled=any(isinstance(source, Clause) for source in plan.inputs),
                )
            )
        entry = self.plans[plan.id]
        entry.queries += 1
        self._store.put("entry", entry.id, entry)
        return entry

    def activate(self, entry: Entry) -> list[Fragment]:
        """Gives the fragments that the buckets do not have yet."""
        entry.active = True
        self._store.put("entry", entry.id, entry)
        new = {f.id: f for f in self.plan(entry.id).fragments if f.id not in self._fragment_users}
        self._fragment_users.update(entry.fragments)
        return list(new.values())

    def detach(self, entry: Entry) -> list[str]:
        """Gives the fragments that no plan needs any longer."""
        entry.queries -= 1
        if entry.queries:
            self._store.put("entry", entry.id, entry)
            return []
        del self.plans[entry.id]
        self._store.delete("entry", entry.id)
        self._store.delete("plan", entry.id)
        for source in set(entry.inputs):
            self._readers[source].remove(entry.id)
            if not self._readers[source]:
                del self._readers[source]
        _discount(self._feed_users, entry.awaits)
        return _discount(self._fragment_users, entry.fragments) if entry.active else []

    def load(self, feed: Feed) -> None:
        self._hold(feed, released=False)
        self._store.put("feed", feed.id, (feed, False))

    def feeds_of(self, source: str) -> list[str]:
        return sorted(self._feeds_of.get(source, ()))

    def release(self, names: list[str]) -> None:
        for name in names:
            if name in self.feeds:
                self._released.add(name)
                self._store.put("feed", name, (self.feeds[name], True))

    def drop_unused(self, names: list[str]) -> list[str]:
        """Drop those of these feeds that are released and unread, and name them."""
        dropped = [name for name in dict.fromkeys(names) if name in self._released and name not in self._feed_users]
        for name in dropped:
            source = self.feeds.pop(name).input
            self._released.remove(name)
            self._store.delete("feed", name)
            self._feeds_of[source].remove(name)
            if not self._feeds_of[source]:
                del self._feeds_of[source]
        return dropped

    def _index(self, entry: Entry) -> None:
        self.plans[entry.id] = entry
        self._feed_users.update(entry.awaits)
        for source in entry.inputs:
            self._readers.setdefault(source, set()).add(entry.id)

    def _hold(self, feed: Feed, released: bool) -> None:
        self.feeds[feed.id] = feed
        self._feeds_of[feed.input].add(feed.id)
        if released:
            self._released.add(feed.id)
        else:
            self._released.discard(feed.id)


def _discount(users: Counter[str], names: tuple[str, ...]) -> list[str]:
    """Count one user fewer for each name, and give those that have none left."""
    unused = []
    for name in names:
        users[name] -= 1
        if not users[name]:
            del users[name]
            unused.append(name)
    return unused
