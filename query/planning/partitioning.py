"""GRACE partitioning: which column of each input chooses its rows' bucket, and what can run inside a bucket.

A *routing* gives each scan of a node, left to right, a column, or None if its rows are copied to every bucket.
Law: under a routing from `split`, the node's rows are the sum of its rows in all buckets. Under one from `by`,
moreover, each row arises in the bucket of its own value in that column.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from sparqlwatch.model import nodes as n
from sparqlwatch.model import trees

Routing: TypeAlias = tuple[int | None, ...]


class Partitioning:
    """`width` gives the number of columns of a table. `timed` says that the plan has a `TimeFilter`.

    With `groups`, it also groups within the buckets, where that copies no more inputs than grouping afterwards.
    """

    def __init__(self, width: Callable[[str], int], timed: bool = False, groups: bool = False) -> None:
        self._width, self._timed, self._groups = width, timed, groups
        self._splits: dict[n.Node, Routing | None] = {}
        self._copies: dict[n.Node, Routing] = {}

    def cut(self, node: n.Node) -> dict[n.Node, Routing] | None:
        """The largest parts that can be split. None if an input is in none of them."""
        if (routing := self.split(node)) is not None:
            return {node: routing}
        if isinstance(node, n.Scan):
            return None
        parts: dict[n.Node, Routing] = {}
        for child in trees.children(node):
            if (below := self.cut(child)) is None:
                return None
            parts |= below
        return parts

    def split(self, node: n.Node) -> Routing | None:
        """The routing that copies the fewest inputs, if there is any."""
        if node not in self._splits:
            choices = () if self._timed and trees.follows_time(node) else filter(None, self._choices(node))
            self._splits[node] = min(choices, key=lambda keys: keys.count(None), default=None)
        return self._splits[node]

    def _choices(self, node: n.Node) -> Iterator[Routing | None]:
        if isinstance(node, n.Scan):
            yield (0,) if self._width(node.table) else None
        elif isinstance(node, trees.ROW_BY_ROW):
            yield self.split(node.child)
        elif isinstance(node, n.Group) and self._groups:
            below = self.split(node.child)
            for column in range(len(node.keys)):
                if (routing := self.by(node, column)) and (not below or routing.count(None) <= below.count(None)):
                    yield routing
        elif isinstance(node, n.Union):
            yield _all([self.split(child) for child in node.children])
        elif isinstance(node, trees.BINARY):
            for column, _ in node.on.keys:
                yield self.by(node, column)
            if isinstance(node, n.Join):
                yield _all([self._copy(node.left), self.split(node.right)])
            yield _all([self.split(node.left), self._copy(node.right)])

    def by(self, node: n.Node, column: int) -> Routing | None:
        match node:
            case n.Scan():
                return (column,)
            case n.Project():
                source = node.columns[column]
                return None if source is None else self.by(node.child, source)
            case n.Union():
                return _all([self.by(child, column) for child in node.children])
            case n.Filter():
                return self.by(node.child, column)
            case n.Extend():
                if column != trees.width(node.child, self._width):
                    return self.by(node.child, column) if trees.width(node, self._width) else None
                return self.by(node.child, node.expression.index) if isinstance(node.expression, n.Column) else None
            case n.Distinct() if column < node.width:
                return self.by(node.child, column)
            case n.Group() if column < len(node.keys):
                return self.by(node.child, node.keys[column])
            case n.Slice() if column in node.partition:
                return self.by(node.child, column)
            case n.Join() | n.LeftJoin() | n.Minus() | n.Exists():
                return self._binary(node, column)
        return None

    def _binary(self, node: n.Join | n.LeftJoin | n.Minus | n.Exists, column: int) -> Routing | None:
        """The required side of OPTIONAL, MINUS and EXISTS is never copied, as each bucket would judge its rows."""
        width, inner = trees.width(node.left, self._width), isinstance(node, n.Join)
        if width is None or any(column == own for own, _ in node.on.loose):
            return None
        if column >= width:
            return _all([self._copy(node.left), self.by(node.right, node.on.carry[column - width])]) if inner else None
        partner = dict(node.on.keys).get(column)
        left, right = self.by(node.left, column), None if partner is None else self.by(node.right, partner)
        if left is None:
            return _all([self._copy(node.left), right]) if inner else None
        return left + (right or self._copy(node.right))

    def _copy(self, node: n.Node) -> Routing:
        if node not in self._copies:
            self._copies[node] = (None,) * len(trees.tables(node))
        return self._copies[node]


def _all(routings: list[Routing | None]) -> Routing | None:
    return None if None in routings else tuple(key for routing in routings for key in routing or ())


def linear_scans(node: n.Node, linear: bool = True) -> Iterator[bool]:
    """For each scan, left to right: whether every row of the node derives from exactly one of its rows."""
    if isinstance(node, n.Scan):
        yield linear
    for place, child in enumerate(trees.children(node)):
        passes = isinstance(node, (n.Join, *trees.ROW_BY_ROW)) or (isinstance(node, trees.BINARY) and place == 0)
        yield from linear_scans(child, linear and passes)
