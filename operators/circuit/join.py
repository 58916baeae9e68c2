"""The join is bilinear. With each side split into kept rows K, added rows A and removed rows R:

    Δ(left ⋈ right) = (A ⋈ K + K ⋈ A + A ⋈ A) − (R ⋈ K + K ⋈ R + R ⋈ R)

An added row never meets a removed one. So every pair that is formed is in the old or the new result, and the
limit on the result's size also bounds the work.
"""

from sparqlwatch.model.rows import Rows, ZSet
from sparqlwatch.operators.circuit.binary import Binary
from sparqlwatch.operators.circuit.matching import Blocks, check_tests, equal_keys, pair_count
from sparqlwatch.operators.circuit.operator import NOTHING, CircuitError, summed


class Join(Binary):
    __slots__ = ("_size",)
    keeps_unmatched = False

    def start(self) -> ZSet:
        self._size = 0
        return self._change(self._all_blocks(), [])

    def contents(self) -> ZSet:
        return summed(self._merged(self._all_blocks(), 1))

    def step(self) -> ZSet:
        self.update_interest()
        gained, lost = self._loose_blocks() if self.matcher.loose else self._keyed_blocks()
        return self._change(gained, lost) if gained or lost else NOTHING

    def _all_blocks(self) -> Blocks:
        return self.matcher.blocks([side.kept for side in self.lefts], [side.kept for side in self.rights])

    def _keyed_blocks(self) -> tuple[Blocks, Blocks]:
        left, right = self.lefts[0], self.rights[0]
        gained: Blocks = []
        lost: Blocks = []
        for blocks, lefts, rights in ((gained, left.added, right.added), (lost, left.removed, right.removed)):
            if lefts:
                blocks += equal_keys(lefts, right.kept)
            if rights:
                blocks += equal_keys(left.kept, rights)
                if lefts:
                    blocks += equal_keys(lefts, rights)
        return gained, lost

    def _loose_blocks(self) -> tuple[Blocks, Blocks]:
        blocks = self.matcher.blocks
        left_kept, left_added, left_removed = zip(*[(s.kept, s.added, s.removed) for s in self.lefts], strict=True)
        kept, added, removed = zip(*[(s.kept, s.added, s.removed) for s in self.rights], strict=True)
        return (
            blocks(left_added, kept) + blocks(left_kept, added) + blocks(left_added, added),
            blocks(left_removed, kept) + blocks(left_kept, removed) + blocks(left_removed, removed),
        )

    def _change(self, gained: Blocks, lost: Blocks) -> ZSet:
        if self.matcher.merge is not None:
            check_tests(gained, self.limit)
        elif pair_count(gained) > self.limit:
            raise self._too_large()
        rows = self._merged(gained, 1)
        if lost:
            rows += self._merged(lost, -1)
        change = summed(rows)
        self._size += sum(change.values())
        if self._size > self.limit:
            raise self._too_large()
        return change

    def _merged(self, blocks: Blocks, sign: int) -> Rows:
        merge, carry = self.matcher.merge, self.matcher.carry
        if merge is None:
            return [
                (left + tail, left_weight * weight)
                for lefts, rights in blocks
                for right, right_weight in rights.items()
                for tail, weight in [(carry(right), sign * right_weight)]
                for left, left_weight in lefts.items()
            ]
        rows: Rows = []
        for lefts, rights in blocks:
            for left, left_weight in lefts.items():
                for right, right_weight in rights.items():
                    if (merged := merge(left, right)) is not None:
                        rows.append((merged, sign * left_weight * right_weight))
                if len(rows) > self.limit:
                    raise self._too_large()
        return rows

    def _too_large(self) -> CircuitError:
        return CircuitError(
            f"a join has more than {self.limit:,} rows (limits.join_rows): "
            "make the query more selective, or raise the limit"
        )
