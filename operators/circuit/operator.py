"""What every operator is: a function from the changes of its children to its own change.

Changes and contents are consolidated, and nobody alters one that another operator gave.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Final

from sparqlwatch.model.nodes import Node
from sparqlwatch.model.rows import Row, Rows, ZSet, consolidate
from sparqlwatch.operators.circuit.arrangement import Arrangement
from sparqlwatch.operators.circuit.filter_index import FilterIndex
from sparqlwatch.operators.circuit.members import Members, excluding, including

NOTHING: Final[ZSet] = {}


class CircuitError(Exception):
    """A query cannot be evaluated. The message is for its user."""


def summed(rows: Rows) -> ZSet:
    """`consolidate` for weights other than zero, quick in the usual case that no row is repeated."""
    distinct = dict(rows)
    return distinct if len(distinct) == len(rows) else consolidate(rows)


class Operator(ABC):
    """One node of a circuit. It lives while a root (`names`), a reader or an arrangement needs it."""

    __slots__ = ("arrangements", "change", "children", "depth", "filters", "names", "node", "readers")

    def __init__(self, node: Node, *children: Operator) -> None:
        self.node = node
        self.children = children
        self.depth: int = 1 + max([child.depth for child in children]) if children else 0
        self.names: Members[str] = ()
        self.readers: Members[Operator] = ()
        self.filters: FilterIndex[Operator] | None = None
        """More readers, each of which is given its own part of a change."""
        self.arrangements: tuple[Arrangement[Operator], ...] = ()
        self.change = NOTHING
        """During a push, its change. While it is being installed, its contents: the change from nothing."""

    @property
    def needed(self) -> bool:
        return bool(self.names or self.readers or self.filters or self.arrangements)

    @property
    def size(self) -> int:
        """How many rows it has, if it can have more than its children."""
        return 0

    @property
    def source(self) -> Operator:
        """The nearest operator, from this one down, that does more than map rows."""
        return self

    @property
    def is_large(self) -> bool:
        """Whether its rows are to be read in `parts`. Its `start` then gives none."""
        return False

    def attach(self) -> None:
        """Ask to be visited when a child changes."""
        for child in self.children:
            child.readers = including(child.readers, self)

    def detach(self) -> None:
        """Undo as much of `attach` as was done."""
        for child in self.children:
            child.readers = excluding(child.readers, self)

    def arrange(self, columns: tuple[int, ...], user: Operator) -> Arrangement[Operator]:
        """Its rows by these columns, in the arrangement that all such users share."""
        for arrangement in self.arrangements:
            if arrangement.columns == columns:
                break
        else:
            arrangement = Arrangement(columns)
            if self.is_large:
                arrangement.fill_packed(self.entries(), self.source.size)
            else:
                arrangement.fill(self.rows())
            self.arrangements += (arrangement,)
        arrangement.users = including(arrangement.users, user)
        return arrangement

    def release(self, user: Operator) -> None:
        """Take the user off every arrangement, and drop those that have no other."""
        for arrangement in self.arrangements:
            arrangement.users = excluding(arrangement.users, user)
            arrangement.listeners = excluding(arrangement.listeners, user)
        self.arrangements = tuple([arrangement for arrangement in self.arrangements if arrangement.users])

    def start(self) -> ZSet:
        """Build the state from the children's present rows, and give the contents."""
        return self.contents()

    def rows(self) -> ZSet:
        """The contents, which need not be computed again during installation. Not for use in a push."""
        return self.contents() if self.change is NOTHING else self.change

    def parts(self) -> Iterable[ZSet]:
        """The `rows` as a sum, of which only one term is in memory at a time."""
        return [self.rows()]

    def entries(self) -> Iterator[tuple[Row, int]]:
        """Those of its `parts`, so a row may come more than once."""
        return chain.from_iterable(part.items() for part in self.parts())

    @abstractmethod
    def contents(self) -> ZSet: ...

    def offer(self, rows: ZSet) -> None:
        """For one of its child's `filters`: the part of the change that its next `step` is to read."""
        raise NotImplementedError

    @abstractmethod
    def step(self) -> ZSet:
        """Take in the children's changes, and give the own one."""


class Unary(Operator):
    """An operator with one child. Unless it says otherwise it has no state, so contents map like changes."""

    __slots__ = ()

    @abstractmethod
    def apply(self, change: ZSet) -> ZSet: ...

    def start(self) -> ZSet:
        return self.apply(self.children[0].rows())

    def contents(self) -> ZSet:
        return self.apply(self.children[0].rows())

    def step(self) -> ZSet:
        return self.apply(self.children[0].change)
