"""What the joins have in common: two arrangements, and being visited only for changes that can matter.

A change of one side matters only at keys that the other side holds, before or after. So a join *watches* a
side that many joins share: it leaves the other side's keys there as its interest, and keeps them current.
It always listens to the other side, which covers a key that both sides gain at once.
"""

from itertools import chain
from typing import ClassVar

from sparqlwatch.model import nodes
from sparqlwatch.operators.circuit.arrangement import Arrangement
from sparqlwatch.operators.circuit.matching import matcher
from sparqlwatch.operators.circuit.members import excluding, including
from sparqlwatch.operators.circuit.operator import Operator
from sparqlwatch.operators.circuit.work import Work

_MANY_USERS = 4
_FEW_KEYS = 64


class Binary(Operator):
    """`lefts` and `rights` hold the arrangement by the keys, then one by the keys and each loose column."""

    __slots__ = ("_watched", "lefts", "limit", "matcher", "rights", "work")
    keeps_unmatched: ClassVar[bool] = True
    """Whether a left row counts also where the right side lacks its key."""

    def __init__(
        self,
        node: nodes.Join | nodes.LeftJoin | nodes.Minus | nodes.Exists,
        left: Operator,
        right: Operator,
        work: Work,
    ) -> None:
        super().__init__(node, left, right)
        self.work, self.limit = work, work.limits.join_rows
        self.matcher = matcher(node.on, isinstance(node, nodes.Minus))
        self.lefts: tuple[Arrangement[Operator], ...] = ()
        self.rights: tuple[Arrangement[Operator], ...] = ()
        self._watched: Arrangement[Operator] | None = None

    def attach(self) -> None:
        left, right = self.children
        self.lefts = tuple([left.arrange(columns, self) for columns in self.matcher.left_indexes])
        self.rights = tuple([right.arrange(columns, self) for columns in self.matcher.right_indexes])
        for side in (self.lefts[0], self.rights[0]):
            side.listeners = including(side.listeners, self)
        self.update_interest()

    def detach(self) -> None:
        self._stop_watching()
        for child in self.children:
            child.release(self)

    def update_interest(self) -> None:
        """Follow the staged change of the side that is not watched, and choose the side to watch anew."""
        left, right = self.lefts[0], self.rights[0]
        shared, own = (left, right) if len(left.users) > len(right.users) else (right, left)
        if shared is self._watched:
            if own.added or own.removed:
                shared.unwatch(self, [key for key in own.removed if key not in own.kept and key not in own.added])
                shared.watch(self, own.added)
        elif (
            len(shared.users) >= _MANY_USERS
            and shared is not own
            and not (shared is left and self.keeps_unmatched)
            and len(own.kept) + len(own.added) <= max(_FEW_KEYS, len(shared.kept))
        ):
            self._stop_watching()
            self._watched = shared
            shared.listeners = excluding(shared.listeners, self)
            shared.watch(self, chain(own.kept, own.added))
        elif self._watched is not None:
            self._stop_watching()

    def _stop_watching(self) -> None:
        if (watched := self._watched) is not None:
            own = self.rights[0] if watched is self.lefts[0] else self.lefts[0]
            watched.unwatch(self, chain(own.kept, own.added, own.removed))
            watched.listeners = including(watched.listeners, self)
            self._watched = None
