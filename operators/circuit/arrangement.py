"""An operator's rows indexed by some columns, shared by all the joins that read them so.

During a push the rows are in three indexes with positive weights: before = kept + removed, and
after = kept + added. Between pushes they are all in `kept`. No index has an empty bucket.
"""

from collections.abc import Hashable, Iterable
from typing import Final, Generic, TypeAlias, TypeVar

from sparqlwatch.model.rows import Row, ZSet, merge
from sparqlwatch.operators.circuit.columns import keyer
from sparqlwatch.operators.circuit.members import Members, excluding, including

Bucket: TypeAlias = ZSet | Row
"""The rows of one key. Most keys have one copy of one row, which may then stand for itself and cost nothing."""
Index: TypeAlias = dict[Hashable, Bucket]

User = TypeVar("User")

_EMPTY: Final[Index] = {}
_NO_ROWS: Final[ZSet] = {}


def rows_in(bucket: Bucket) -> ZSet:
    return bucket if isinstance(bucket, dict) else {bucket: 1}


def rows_at(index: Index, key: Hashable) -> ZSet:
    return rows_in(index.get(key, _NO_ROWS))


class Arrangement(Generic[User]):
    """Of its `users`, a change visits the `listeners`, and those that have an `interest` in a changed key."""

    __slots__ = ("added", "columns", "interest", "kept", "key", "listeners", "removed", "users")

    def __init__(self, columns: tuple[int, ...], rows: ZSet) -> None:
        self.columns = columns
        self.key = keyer(columns)
        self.users: Members[User] = ()
        self.listeners: Members[User] = ()
        self.interest: dict[Hashable, Members[User]] | None = None
        self.kept: Index = {}
        self.added = self.removed = _EMPTY
        self.stage(rows)
        self.commit()

    def stage(self, change: ZSet) -> None:
        kept = self.kept
        added: Index = {}
        removed: Index = {}
        self.added, self.removed = added, removed
        key_of = self.key
        for row, weight in change.items():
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
        for key in added.keys() & kept.keys():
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
