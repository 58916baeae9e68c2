"""The operators that ask whether a left row has a match: left = matched + unmatched.

    Minus = unmatched        Exists = matched × true + unmatched × false        LeftJoin = Join + unmatched × unbound

A changed left row goes to the part it belongs to. A kept one moves when it gains its first match or loses its last.
"""

from typing import Protocol

from sparqlwatch.model.rows import Row, Rows, ZSet, merge
from sparqlwatch.model.terms import FALSE, TRUE
from sparqlwatch.operators.circuit.binary import Binary
from sparqlwatch.operators.circuit.buckets import common_keys, rows_at, rows_in
from sparqlwatch.operators.circuit.join import Join
from sparqlwatch.operators.circuit.matching import Blocks, pair_count
from sparqlwatch.operators.circuit.operator import summed


class _Split(Protocol):
    """Gives (matched, unmatched)."""

    def contents(self, join: Binary) -> tuple[Rows, Rows]: ...

    def step(self, join: Binary) -> tuple[Rows, Rows]: ...


class _ByKey:
    """Where equal keys make a match, the right arrangement knows the answer."""

    def contents(self, join: Binary) -> tuple[Rows, Rows]:
        right = join.rights[0].kept
        matched: Rows = []
        unmatched: Rows = []
        for key, rows in join.lefts[0].kept.items():
            (matched if key in right else unmatched).extend(rows_in(rows).items())
        return matched, unmatched

    def step(self, join: Binary) -> tuple[Rows, Rows]:
        left, right = join.lefts[0], join.rights[0]
        matched: Rows = []
        unmatched: Rows = []
        for key, rows in left.added.items():
            (matched if key in right.kept or key in right.added else unmatched).extend(rows_in(rows).items())
        for key, rows in left.removed.items():
            part = matched if key in right.kept or key in right.removed else unmatched
            part += [(row, -weight) for row, weight in rows_in(rows).items()]
        for changed, opposite, target, origin in (
            (right.added, right.removed, matched, unmatched),
            (right.removed, right.added, unmatched, matched),
        ):
            for key in common_keys(changed, left.kept):
                if key not in right.kept and key not in opposite:
                    target += rows_at(left.kept, key).items()
                    origin += [(row, -weight) for row, weight in rows_at(left.kept, key).items()]
        return matched, unmatched


class _ByCount:
    """Where pairs must be tested, it counts the matches of each left row that has any."""

    __slots__ = ("_matches",)

    def __init__(self, join: Binary) -> None:
        blocks = join.matcher.blocks([side.kept for side in join.lefts], [side.kept for side in join.rights])
        join.work.check_tests(pair_count(blocks))
        self._matches = _count(join, blocks)

    def contents(self, join: Binary) -> tuple[Rows, Rows]:
        rows = [item for _, bucket in join.lefts[0].kept.items() for item in rows_in(bucket).items()]
        matches = self._matches
        return [item for item in rows if item[0] in matches], [item for item in rows if item[0] not in matches]

    def step(self, join: Binary) -> tuple[Rows, Rows]:
        blocks, matches, left, change = join.matcher.blocks, self._matches, join.lefts[0], join.children[0].change
        kept, added, removed = zip(*[(s.kept, s.added, s.removed) for s in join.rights], strict=True)
        staying, arriving = [side.kept for side in join.lefts], [side.added for side in join.lefts]
        gained, fresh = blocks(staying, added), blocks(arriving, kept) + blocks(arriving, added)
        join.work.check_tests(pair_count(gained + fresh))
        shifts = _count(join, gained)
        merge(shifts, [(row, -count) for row, count in _count(join, blocks(staying, removed)).items()])
        counted = _count(join, fresh)

        matched: Rows = []
        unmatched: Rows = []
        for row in shifts | change:
            stays = rows_at(left.kept, left.key(row)).get(row, 0)
            weight = change.get(row, 0)
            before = matches.pop(row, 0)
            after = counted.get(row, 0) if weight > 0 else before + shifts.get(row, 0) if stays else 0
            if after:
                matches[row] = after
            if old := stays + max(-weight, 0):
                (matched if before else unmatched).append((row, -old))
            if new := stays + max(weight, 0):
                (matched if after else unmatched).append((row, new))
        return matched, unmatched


def _count(join: Binary, blocks: Blocks) -> ZSet:
    """The weight of the right rows that match each left row."""
    merged = join.matcher.merge
    assert merged is not None
    counts: ZSet = {}
    for lefts, rights in blocks:
        for left in lefts:
            if count := sum([weight for right, weight in rights.items() if merged(left, right) is not None]):
                counts[left] = counts.get(left, 0) + count
    return counts


_BY_KEY = _ByKey()


def _split(join: Binary) -> _Split:
    return _BY_KEY if join.matcher.merge is None else _ByCount(join)


def _extended(rows: Rows, tail: Row) -> Rows:
    return [(row + tail, weight) for row, weight in rows]


class Minus(Binary):
    __slots__ = ("_split",)

    def start(self) -> ZSet:
        self._split = _split(self)
        return self.contents()

    def contents(self) -> ZSet:
        return self._output(*self._split.contents(self))

    def step(self) -> ZSet:
        self.update_interest()
        return self._output(*self._split.step(self))

    def _output(self, matched: Rows, unmatched: Rows) -> ZSet:
        return summed(unmatched)


class Exists(Minus):
    __slots__ = ()

    def _output(self, matched: Rows, unmatched: Rows) -> ZSet:
        return summed(_extended(matched, (TRUE,)) + _extended(unmatched, (FALSE,)))


class LeftJoin(Join):
    __slots__ = ("_split",)
    keeps_unmatched = True

    @property
    def is_large(self) -> bool:
        return False

    def start(self) -> ZSet:
        joined = self._start_whole()
        self._split = _split(self)
        return self._padded(joined, self._split.contents(self)[1])

    def contents(self) -> ZSet:
        return self._padded(super().contents(), self._split.contents(self)[1])

    def step(self) -> ZSet:
        return self._padded(super().step(), self._split.step(self)[1])

    def _padded(self, joined: ZSet, unmatched: Rows) -> ZSet:
        return merge(joined or {}, _extended(unmatched, self.matcher.padding))
