"""Writes triples with `[ ... ]` and `( ... )` where their blank nodes allow it.

Magic predicates take their arguments in these forms, and some endpoints accept no other.
"""

from collections import Counter
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple, TypeAlias

from sparqlwatch.model.terms import RDF
from sparqlwatch.query import algebra as a

Statement: TypeAlias = a.Triple | a.Path

_LIST_CELL = [f"<{RDF}first>", f"<{RDF}rest>"]
_MAX_NESTING = 24


class _Property(NamedTuple):
    statement: Statement
    nested: list["_Property"] | None
    """What is said of the object, if it is written in place."""


class _ScatteredError(Exception):
    """What is said of a blank node does not follow its use."""


class Abbreviator:
    """Writes one basic graph pattern, in its order. `blanks` are the blank nodes that occur nowhere else."""

    def __init__(
        self,
        statements: Sequence[Statement],
        blanks: Container[a.Slot],
        slot: Callable[[a.Slot], str],
        verb: Callable[[Statement], str],
    ) -> None:
        self._statements, self._blanks, self._slot, self._verb = statements, blanks, slot, verb
        self._as_subject = Counter(statement.subject for statement in statements)
        self._as_object = Counter(statement.object for statement in statements)
        self._next = 0

    def lines(self) -> list[str] | None:
        """None if the blank nodes do not form trees."""
        trees: list[list[_Property]] = []
        try:
            while self._next < len(self._statements):
                subject = self._statements[self._next].subject
                if subject in self._blanks and self._as_object[subject]:
                    raise _ScatteredError
                trees.append(self._all_of(subject, 0) if subject in self._blanks else [self._property(0)])
        except _ScatteredError:
            return None
        return [self._line(tree) for tree in trees]

    def _property(self, depth: int) -> _Property:
        statement = self._statements[self._next]
        self._next += 1
        if statement.object not in self._blanks:
            return _Property(statement, None)
        if self._as_object[statement.object] > 1 or depth > _MAX_NESTING:
            raise _ScatteredError
        return _Property(statement, self._all_of(statement.object, depth + 1))

    def _all_of(self, blank: a.Slot, depth: int) -> list[_Property]:
        properties = []
        for _ in range(self._as_subject[blank]):
            if self._next == len(self._statements) or self._statements[self._next].subject != blank:
                raise _ScatteredError
            properties.append(self._property(depth))
        return properties

    def _line(self, tree: list[_Property]) -> str:
        """A blank subject holds all its properties but the last, as in `[ :score ?s ] :search [ :for "x" ]`."""
        subject = tree[0].statement.subject
        start = self._node(tree[:-1]) if subject in self._blanks else self._slot(subject)
        return f"{start} {self._verb(tree[-1].statement)} {self._object(tree[-1])} ."

    def _object(self, item: _Property) -> str:
        if item.nested is None:
            return self._slot(item.statement.spelling or item.statement.object)
        return self._node(item.nested)

    def _node(self, properties: list[_Property]) -> str:
        members = []
        cell: list[_Property] | None = properties
        while cell and [getattr(item.statement, "predicate", None) for item in cell] == _LIST_CELL:
            members.append(cell[0])
            if cell[1].statement.object == f"<{RDF}nil>":
                return f"( {' '.join(map(self._object, members))} )"
            cell = cell[1].nested
        said = " ; ".join(f"{self._verb(item.statement)} {self._object(item)}" for item in properties)
        return f"[ {said} ]" if said else "[]"
