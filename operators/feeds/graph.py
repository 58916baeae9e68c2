"""A live graph: a set of quads in a journal, with the indexes that its readers and its feed have needed so far.

Law: a transaction's change is the difference between the graph before it and after it, whatever its edits did between.
Each quad keeps the *stamp* that it was added with: a time, or for the starting content a provenance token.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import TypeAlias, cast

from sparqlwatch.model.changes import Clear, Delete, DeleteEntity, Edit, Insert, Quad, Version, entity_id
from sparqlwatch.model.inputs import Shape
from sparqlwatch.model.rows import Rows
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.packed import packed
from sparqlwatch.operators.runtime.state import Store

Difference: TypeAlias = list[tuple[Quad, str, int]]
"""Quads, each with its stamp and +1 or -1."""
_Key: TypeAlias = Callable[[Quad], Term | None]
_Version: TypeAlias = tuple[int | None, list[Quad]]

_VERSIONS = "versions"
_KEPT_DELETIONS = 100_000
"""The time of a deleted entity is kept for so long, so that an older version that comes late does not bring it back."""
_ABOUT = "<http://schema.org/about>"


def _entity(quad: Quad) -> Term | None:
    """A sitelink is found by the triple that says which entity it is about."""
    return entity_id(quad[2] if quad[1] == _ABOUT else quad[0])


_SUBJECT, _PREDICATE, _OBJECT = (cast(_Key, itemgetter(place)) for place in range(3))


class LiveGraph:
    """`scope` sets its blank nodes apart from those of other sources."""

    def __init__(self, store: Store, scope: str) -> None:
        self._store, self._journal, self._prefix = store, Journal(store, "graph"), f"_:f{scope[:8]}_"
        self._stamps = {cast(Quad, row[:4]): cast(str, row[4]) for row in self._journal.load()}
        self._indexes: dict[_Key, dict[Term, set[Quad]]] = {}
        self._before: dict[Quad, str | None] = {}
        self._unsaved: Rows = []
        versions: dict[str, _Version] = dict(store.items(_VERSIONS, _Version))
        self._owners = Counter(quad for _, quads in versions.values() for quad in quads)
        """How many entities' versions have the quad."""
        self._deleted = deque(sorted((time or 0, name) for name, (time, quads) in versions.items() if not quads))

    def __len__(self) -> int:
        return len(self._stamps)

    def start_with(self, content: Rows) -> None:
        for row, _ in content:
            self._add(self._own([cast(Quad, row[:4])]), cast(str, row[4]))
        self._difference()
        self.save()

    def having(self, shape: Shape) -> Iterable[tuple[Quad, str]]:
        """All the quads of that shape, and maybe others, each with its stamp."""
        for key, term in ((_SUBJECT, shape[0]), (_OBJECT, shape[2]), (_PREDICATE, shape[1])):
            if term is not None:
                return ((quad, self._stamps[quad]) for quad in self._index(key).get(term, ()))
        return self._stamps.items()

    def apply(self, edits: list[Edit], time: int) -> Difference:
        stamp = str(time)
        for edit in edits:
            match edit:
                case Insert(quads):
                    self._add(self._own(quads), stamp)
                case Delete(quads):
                    self._remove(self._own(quads))
                case DeleteEntity(name):
                    subjects = {quad[0] for quad in self._index(_entity).get(name, ())}
                    self._remove([quad for subject in subjects for quad in self._index(_SUBJECT)[subject]])
                case Version():
                    self._replace(edit, stamp if edit.time is None else str(edit.time))
                case Clear():
                    self._remove([quad for quad, stamp in self._stamps.items() if not is_token(stamp)])
        return self._difference()

    def save(self) -> None:
        if self._unsaved:
            contents = lambda: (((*quad, stamp), 1) for quad, stamp in self._stamps.items())  # noqa: E731
            self._journal.append(packed(self._unsaved), len(self._stamps), contents)
            self._unsaved = []

    def _replace(self, version: Version, stamp: str) -> None:
        store, quads = self._store, self._own(version.quads)
        last: _Version = store.get(_VERSIONS, version.entity, _Version) or (None, [])
        if last[0] is not None and version.time is not None and version.time < last[0]:
            return
        self._owners.update(quads)
        self._owners.subtract(last[1])
        for quad in [quad for quad in last[1] if not self._owners[quad]]:
            del self._owners[quad]
            self._remove([] if is_token(self._stamps.get(quad, "")) else [quad])
        self._add(quads, stamp)
        store.put(_VERSIONS, version.entity, (version.time, quads))
        if not quads:
            self._deleted.append((version.time or 0, version.entity))
        if len(self._deleted) > _KEPT_DELETIONS:
            oldest = self._deleted.popleft()[1]
            if not (store.get(_VERSIONS, oldest, _Version) or (None, []))[1]:
                store.delete(_VERSIONS, oldest)

    def _own(self, quads: list[Quad]) -> list[Quad]:
        def own(term: Term) -> Term:
            return self._prefix + term[2:] if term[0] == "_" else term

        return [(own(s), p, own(o), g and own(g)) for s, p, o, g in quads]

    def _add(self, quads: list[Quad], stamp: str) -> None:
        for quad in quads:
            if quad not in self._stamps:
                self._stamps[quad] = self._before.setdefault(quad, None) or stamp
                for key, index in self._indexes.items():
                    if (term := key(quad)) is not None:
                        index.setdefault(term, set()).add(quad)

    def _remove(self, quads: list[Quad]) -> None:
        for quad in quads:
            if (stamp := self._stamps.pop(quad, None)) is not None:
                self._before.setdefault(quad, stamp)
                for key, index in self._indexes.items():
                    if (term := key(quad)) is not None:
                        index[term].remove(quad)
                        if not index[term]:
                            del index[term]

    def _difference(self) -> Difference:
        before, stamps, self._before = self._before, self._stamps, {}
        difference = [(quad, old, -1) for quad, old in before.items() if old and quad not in stamps]
        difference += [(quad, stamps[quad], 1) for quad, old in before.items() if not old and quad in stamps]
        self._unsaved += [((*quad, stamp), weight) for quad, stamp, weight in difference]
        return difference

    def _index(self, key: _Key) -> dict[Term, set[Quad]]:
        if key not in self._indexes:
            index = self._indexes[key] = {}
            for quad in self._stamps:
                if (term := key(quad)) is not None:
                    index.setdefault(term, set()).add(quad)
        return self._indexes[key]


def is_token(stamp: str) -> bool:
    return stamp[:1] == "{"
