"""An operator's rows indexed by some columns, shared by all the joins that read them so.

During a push the rows are in three indexes with positive weights: before = kept + removed, and
after = kept + added. Between pushes they are all in `kept`. No index has an empty bucket.
"""

from collections.abc import Hashable, Iterable
from typing import Final, Generic, TypeVar

from sparqlwatch.model.rows import Row, ZSet, merge
from sparqlwatch.operators.circuit import packed_table
from sparqlwatch.operators.circuit.buckets import Index, common_keys, rows_in
from sparqlwatch.operators.circuit.columns import keyer
from sparqlwatch.operators.circuit.members import Members, excluding, including
from sparqlwatch.operators.circuit.packed_index import PackedIndex, place

User = TypeVar("User")

_EMPTY: Final[Index] = {}
_MOST_GROWTH = 4
"""A packed index that has grown or shrunk so many times is laid out again."""


class Arrangement(Generic[User]):
    """Of its `users`, a change visits the `listeners`, and those that have an `interest` in a changed key."""

    __slots__ = ("added", "columns", "interest", "kept", "key", "listeners", "removed", "users")

    def __init__(self, columns: tuple[int, ...]) -> None:
        self.columns = columns
        self.key = keyer(columns)
        self.users: Members[User] = ()
        self.listeners: Members[User] = ()
        self.interest: dict[Hashable, Members[User]] | None = None
        self.kept: Index = {}
        self.added = self.removed = _EMPTY

    def fill(self, rows: ZSet) -> None:
        self.stage(rows)
        self.commit()

    def fill_packed(self, rows: Iterable[tuple[Row, int]], size: int) -> None:
        self.kept = PackedIndex(self.key, rows, size)

    def fit(self, pack: bool) -> None:
        """Between pushes: hold the rows packed if there are many and `pack` allows it, and else as objects."""
        kept, least = self.kept, packed_table.LEAST_ROWS
        if isinstance(kept, PackedIndex):
            if pack and kept.first_length // _MOST_GROWTH <= len(kept) <= kept.first_length * _MOST_GROWTH:
                return
        elif not pack or len(kept) < least:
            return
        if pack and len(kept) >= least:
            self.fill_packed((entry for _, bucket in kept.items() for entry in rows_in(bucket).items()), len(kept))
        else:
            self.kept = dict(kept.items())

    def stage(self, change: ZSet) -> None:
        kept = self.kept
        added: Index = {}
        removed: Index = {}
        self.added, self.removed = added, removed
        key_of = self.key
        entries: Iterable[tuple[Row, int]] = change.items()
        if isinstance(kept, PackedIndex):
            entries = sorted(entries, key=lambda entry: place(key_of(entry[0])))
        for row, weight in entries:
            key = key_of(row)
            if weight > 0:
                index = added
            else:
                index, weight = removed, -weight
                if isinstance(bucket := kept.pop(key), dict):
                    if rest := bucket.pop(row) - weight:
                        bucket[row] = rest
                    if bucket:
                        kept[key] = bucket
            if key not in index:
                index[key] = row if weight == 1 else {row: weight}
            elif isinstance(bucket := index[key], dict):
                bucket[row] = weight
            else:
                index[key] = {bucket: 1, row: weight}

    def commit(self) -> None:
        kept, added = self.kept, self.added
        for key in common_keys(added, kept):
            bucket = rows_in(kept[key])
            if isinstance(rows := added[key], dict):
                merge(bucket, rows.items())
            else:
                bucket[rows] = bucket.get(rows, 0) + 1
            added[key] = bucket
        kept.update(added)
        self.added = self.removed = _EMPTY

    def concerned(self) -> list[User]:
        """The users that the staged change may affect, some of them more than once."""
        users = list(self.listeners)
        if interest := self.interest:
            for changed in (self.added, self.removed):
                for key in interest.keys() & changed.keys():
                    users += interest[key]
        return users

    def watch(self, user: User, keys: Iterable[Hashable]) -> None:
        if self.interest is None:
            self.interest = {}
        for key in keys:
            self.interest[key] = including(self.interest.get(key, ()), user)

    def unwatch(self, user: User, keys: Iterable[Hashable]) -> None:
        if interest := self.interest:
            for key in keys:
                if others := excluding(interest.get(key, ()), user):
                    interest[key] = others
                else:
                    interest.pop(key, None)
