"""The plans that read one feed, and what a change of it means to each.

A family's operand is matched once, however many of its plans read it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.changes import Clear, Delete, DeleteEntity, Edit, Insert, Quad, Version, entity_id
from sparqlwatch.model.inputs import Clause, Live, Pattern, Shape
from sparqlwatch.model.plan import Operand, Plan
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.feeds.graph import Difference, LiveGraph, is_token
from sparqlwatch.operators.feeds.shapes import ShapeIndex, shape_of
from sparqlwatch.operators.runtime.packed import AnyRows, packed
from sparqlwatch.operators.runtime.state import Store

K = TypeVar("K")
_PLANS = "plans"


class PlanUse(Struct):
    """What is stored of a plan. The input of each operand is the feed. `polls` says that it has a clause."""

    id: str
    family: str
    operands: list[tuple[Operand, Pattern]]
    wakes: dict[str, tuple[Shape, ...]]
    polls: bool
    queries: int = 0


class _Matcher:
    __slots__ = ("_columns", "_constants", "_is_named", "_repeats", "family", "operand", "pattern", "users")

    def __init__(self, family: str, operand: Operand, pattern: Pattern) -> None:
        self.family, self.operand, self.pattern, self.users = family, operand, pattern, 0
        places = pattern.places[:4]
        variables = [(place, places.index(part)) for place, part in enumerate(places) if isinstance(part, int)]
        self._constants = [(place, part) for place, part in enumerate(places) if not isinstance(part, int)]
        self._repeats = [(place, first) for place, first in variables if place != first]
        self._columns = [place for place, first in variables if place == first]
        self._is_named = pattern.graph is not None

    def row(self, quad: Quad, stamp: str, source: str) -> Row | None:
        if self._is_named and quad[3] is None:
            return None
        for place, term in self._constants:
            if quad[place] != term:
                return None
        for place, first in self._repeats:
            if quad[place] != quad[first]:
                return None
        row = tuple([quad[place] for place in self._columns])
        return (*row, _token(source, stamp, quad[3])) if self.operand.provenance else row


class Readers:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.plans: dict[str, PlanUse] = {}
        self.families: dict[str, set[str]] = {}
        self._matchers: dict[tuple[str, str], _Matcher] = {}
        self._by_shape: ShapeIndex[_Matcher] = ShapeIndex()
        self.clauses: Counter[str] = Counter()
        self._clauses_by_shape: ShapeIndex[str] = ShapeIndex()
        self._clauses_by_entity: dict[Term | None, set[str]] = {}
        use: PlanUse
        for _, use in store.items(_PLANS, PlanUse):
            self._index(use)

    def attach(self, plan: Plan) -> tuple[PlanUse, list[Operand]]:
        """Also gives the operands that its family did not have."""
        new: list[Operand] = []
        if plan.id not in self.plans:
            assert plan.feed
            patterns = {source.id: source.pattern for source in plan.inputs if isinstance(source, Live)}
            operands = [
                (replace(o, input=plan.feed.id), patterns[o.input]) for o in plan.operands if o.input in patterns
            ]
            polls = any(isinstance(source, Clause) for source in plan.inputs)
            new = self._index(PlanUse(plan.id, plan.family, operands, plan.feed.wakes, polls))
        use = self.plans[plan.id]
        use.queries += 1
        self._store.put(_PLANS, use.id, use)
        return use, new

    def detach(self, use: PlanUse) -> list[str]:
        """Gives the operands that its family needs no longer."""
        use.queries -= 1
        if use.queries:
            self._store.put(_PLANS, use.id, use)
            return []
        self._store.delete(_PLANS, use.id)
        del self.plans[use.id]
        _discard(self.families, use.family, use.id)
        for clause, shapes in use.wakes.items():
            self.clauses[clause] -= 1
            if not self.clauses[clause]:
                del self.clauses[clause]
                for shape in shapes:
                    self._clauses_by_shape.remove(shape, clause)
                for entity in _entities(shapes):
                    _discard(self._clauses_by_entity, entity, clause)
        unused = []
        for operand, pattern in use.operands:
            matcher = self._matchers[use.family, operand.id]
            matcher.users -= 1
            if not matcher.users:
                self._by_shape.remove(shape_of(pattern), self._matchers.pop((use.family, operand.id)))
                unused.append(operand.id)
        return unused

    def operands(self, family: str) -> list[Operand]:
        uses = map(self.plans.__getitem__, sorted(self.families[family]))
        return list({operand: None for use in uses for operand, _ in use.operands})

    def load(self, family: str, operand: Operand, graph: LiveGraph, source: str) -> AnyRows:
        matcher = self._matchers[family, operand.id]
        rows = (matcher.row(quad, stamp, source) for quad, stamp in graph.having(shape_of(matcher.pattern)))
        return packed((row, 1) for row in rows if row is not None)

    def changes(self, difference: Difference, source: str) -> Iterator[tuple[str, dict[str, AnyRows]]]:
        """For each family that it concerns, by operand."""
        found: defaultdict[str, defaultdict[str, Rows]] = defaultdict(lambda: defaultdict(list))
        for quad, stamp, weight in difference:
            for matcher in self._by_shape.find(quad):
                if (row := matcher.row(quad, stamp, source)) is not None:
                    found[matcher.family][matcher.operand.id].append((row, weight))
        return ((family, {name: packed(rows) for name, rows in own.items()}) for family, own in found.items())

    def touched(self, edits: list[Edit]) -> Iterator[str]:
        """The clauses that the edits may concern. Of an entity that goes, the triples are not known."""
        for edit in edits:
            if isinstance(edit, Clear):
                yield from self.clauses
            if isinstance(edit, Insert | Delete | Version):
                yield from (clause for quad in edit.quads for clause in self._clauses_by_shape.find(quad))
            if isinstance(edit, DeleteEntity | Version):
                entity = edit.id if isinstance(edit, DeleteEntity) else entity_id(edit.entity) or edit.entity
                yield from (clause for key in (entity, None) for clause in self._clauses_by_entity.get(key, ()))

    def _index(self, use: PlanUse) -> list[Operand]:
        self.plans[use.id] = use
        self.families.setdefault(use.family, set()).add(use.id)
        for clause, shapes in use.wakes.items():
            if clause not in self.clauses:
                for shape in shapes:
                    self._clauses_by_shape.add(shape, clause)
                for entity in _entities(shapes):
                    self._clauses_by_entity.setdefault(entity, set()).add(clause)
            self.clauses[clause] += 1
        new = []
        for operand, pattern in use.operands:
            if (use.family, operand.id) not in self._matchers:
                matcher = self._matchers[use.family, operand.id] = _Matcher(use.family, operand, pattern)
                self._by_shape.add(shape_of(pattern), matcher)
                new.append(operand)
            self._matchers[use.family, operand.id].users += 1
        return new


def _entities(shapes: Iterable[Shape]) -> set[Term | None]:
    """None stands for any."""
    return {subject and (entity_id(subject) or subject) for subject, _, _ in shapes}


def _discard(sets: dict[K, set[str]], key: K, item: str) -> None:
    sets[key].remove(item)
    if not sets[key]:
        del sets[key]


@lru_cache(4096)
def _token(source: str, stamp: str, graph: Term | None) -> str:
    return stamp if is_token(stamp) else token(source, int(stamp), graph and graph.strip("<>"))
