"""The join is bilinear. With each side split into kept rows K, added rows A and removed rows R:

    Δ(left ⋈ right) = (A ⋈ K + K ⋈ A + A ⋈ A) − (R ⋈ K + K ⋈ R + R ⋈ R)

An added row never meets a removed one. So every pair that is formed is in the old or the new result, and the
limit on the result's size also bounds the work.
"""

from collections.abc import Iterable

from sparqlwatch.model.rows import Rows, ZSet
from sparqlwatch.operators.circuit import packed_table
from sparqlwatch.operators.circuit.binary import Binary
from sparqlwatch.operators.circuit.buckets import Bucket, rows_in
from sparqlwatch.operators.circuit.matching import Pairs, as_blocks, each_equal_key, equal_keys, in_parts, pair_count
from sparqlwatch.operators.circuit.operator import NOTHING, CircuitError, summed
from sparqlwatch.operators.runtime import packed


class Join(Binary):
    __slots__ = ("_size",)
    keeps_unmatched = False

    @property
    def size(self) -> int:
        return self._size

    @property
    def is_large(self) -> bool:
        return self.matcher.merge is None and self._size >= packed_table.LEAST_ROWS and self.work.pack

    def start(self) -> ZSet:
        left, right = self.lefts[0].kept, self.rights[0].kept
        if self.work.pack and self.matcher.merge is None:
            pairs = equal_keys(left, right) if isinstance(left, dict) else each_equal_key(left, right)
            self._size = sum(_weight(lefts) * _weight(rights) for lefts, rights in pairs)
            if self._size > self.limit:
                raise self._too_large()
            if self.is_large:
                return NOTHING
        return self._start_whole()

    def parts(self) -> Iterable[ZSet]:
        if not self.is_large:
            return super().parts()
        pairs = each_equal_key(self.lefts[0].kept, self.rights[0].kept)
        return (summed(self._merged(part, 1)) for part in in_parts(pairs, packed.CHUNK_ROWS))

    def _start_whole(self) -> ZSet:
        self._size = 0
        return self._change(self._all_pairs(), [])

    def contents(self) -> ZSet:
        return summed(self._merged(self._all_pairs(), 1))

    def step(self) -> ZSet:
        self.update_interest()
        gained, lost = self._loose_pairs() if self.matcher.loose else self._keyed_pairs()
        return self._change(gained, lost) if gained or lost else NOTHING

    def _all_pairs(self) -> Pairs:
        if not self.matcher.loose:
            return equal_keys(self.lefts[0].kept, self.rights[0].kept)
        return self.matcher.blocks([side.kept for side in self.lefts], [side.kept for side in self.rights])

    def _keyed_pairs(self) -> tuple[Pairs, Pairs]:
        left, right = self.lefts[0], self.rights[0]
        gained: list[tuple[Bucket, Bucket]] = []
        lost: list[tuple[Bucket, Bucket]] = []
        for pairs, lefts, rights in ((gained, left.added, right.added), (lost, left.removed, right.removed)):
            if lefts:
                pairs += equal_keys(lefts, right.kept)
            if rights:
                pairs += equal_keys(left.kept, rights)
                if lefts:
                    pairs += equal_keys(lefts, rights)
        return gained, lost

    def _loose_pairs(self) -> tuple[Pairs, Pairs]:
        blocks = self.matcher.blocks
        left_kept, left_added, left_removed = zip(*[(s.kept, s.added, s.removed) for s in self.lefts], strict=True)
        kept, added, removed = zip(*[(s.kept, s.added, s.removed) for s in self.rights], strict=True)
        return (
            blocks(left_added, kept) + blocks(left_kept, added) + blocks(left_added, added),
            blocks(left_removed, kept) + blocks(left_kept, removed) + blocks(left_removed, removed),
        )

    def _change(self, gained: Pairs, lost: Pairs) -> ZSet:
        if self.matcher.merge is not None:
            self.work.check_tests(pair_count(gained))
        elif (rows := pair_count(gained)) > self.limit:
            raise self._too_large()
        else:
            self.work.check_memory(rows)
        change = summed(self._merged(gained, 1) + self._merged(lost, -1))
        self._size += sum(change.values())
        if self._size > self.limit:
            raise self._too_large()
        return change

    def _merged(self, pairs: Pairs, sign: int) -> Rows:
        merge, carry = self.matcher.merge, self.matcher.carry
        rows: Rows = []
        if merge is None:
            for lefts, rights in pairs:
                if isinstance(lefts, dict):
                    for right, weight in rows_in(rights).items():
                        tail, weight = carry(right), sign * weight
                        for left, left_weight in lefts.items():
                            rows.append((left + tail, left_weight * weight))
                elif isinstance(rights, dict):
                    for right, weight in rights.items():
                        rows.append((lefts + carry(right), sign * weight))
                else:
                    rows.append((lefts + carry(rights), sign))
            return rows
        for lefts, rights in as_blocks(pairs):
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


def _weight(bucket: Bucket) -> int:
    return sum(bucket.values()) if isinstance(bucket, dict) else 1
