"""Walking and rewriting physical nodes, and the limits on their number."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.errors import QueryError

MAX_NODES = 20_000
MAX_DEPTH = 250
_TERMS_PER_NODE = 32

BINARY = (n.Join, n.LeftJoin, n.Minus, n.Exists)
ROW_BY_ROW = (n.Project, n.Filter, n.Extend)


def children(node: n.Node) -> tuple[n.Node, ...]:
    if isinstance(node, n.Scan | n.Values):
        return ()
    if isinstance(node, BINARY):
        return node.left, node.right
    return node.children if isinstance(node, n.Union) else (node.child,)


def map_children(node: n.Node, function: Callable[[n.Node], n.Node]) -> n.Node:
    if isinstance(node, n.Scan | n.Values):
        return node
    if isinstance(node, BINARY):
        return type(node)(function(node.left), function(node.right), node.on)
    if isinstance(node, n.Union):
        return n.Union(tuple(map(function, node.children)))
    return replace(node, child=function(node.child))


def renamed(node: n.Node, names: Mapping[str, str]) -> n.Node:
    """It reads other tables in place of these."""
    if isinstance(node, n.Scan):
        return n.Scan(names.get(node.table, node.table))
    return map_children(node, lambda child: renamed(child, names))


def walk(node: n.Node) -> Iterator[n.Node]:
    """Parents first, left to right. A node that occurs twice is given twice."""
    stack = [node]
    while stack:
        yield (node := stack.pop())
        stack += reversed(children(node))


def follows_time(node: n.Node) -> bool:
    return any(isinstance(part, n.TimeFilter) for part in walk(node))


def timeless_parts(node: n.Node) -> list[n.Node]:
    """The largest parts that have no `TimeFilter`."""
    return [part for child in children(node) for part in timeless_parts(child)] if follows_time(node) else [node]


def tables(node: n.Node) -> list[str]:
    return [part.table for part in walk(node) if isinstance(part, n.Scan)]


def width(node: n.Node, of_table: Callable[[str], int]) -> int | None:
    """The number of columns. None if the node is made of empty VALUES only, and so has no rows."""
    match node:
        case n.Scan():
            return of_table(node.table)
        case n.Values():
            return len(node.rows[0]) if node.rows else None
        case n.Project():
            return len(node.columns)
        case n.Union():
            return next((own for child in node.children if (own := width(child, of_table)) is not None), None)
        case n.Distinct():
            return node.width + bool(node.provenance)
        case n.Group():
            return len(node.keys) + len(node.aggregates) + bool(node.provenance)
        case n.Closure():
            return 2 + node.scope + bool(node.provenance)
    first = width(children(node)[0], of_table)
    added = len(node.on.carry) if isinstance(node, n.Join | n.LeftJoin) else isinstance(node, n.Extend | n.Exists)
    return None if first is None else first + added


class TooComplexError(QueryError):
    def __init__(self) -> None:
        super().__init__(
            f"the query is too complex: a plan may have {MAX_NODES:,} operators, nested {MAX_DEPTH} deep. "
            "Split it, or move a part of it into a SERVICE"
        )


def check_size(roots: Iterable[n.Node]) -> None:
    """Count nodes as they are sent, with each occurrence, and stop at the limit. A long VALUES or IN counts more."""
    stack, room = [(root, 1) for root in roots], MAX_NODES
    while stack:
        node, depth = stack.pop()
        room -= 1 + _terms(node) // _TERMS_PER_NODE
        if room < 0 or depth > MAX_DEPTH:
            raise TooComplexError
        stack += [(child, depth + 1) for child in children(node)]


def _terms(item: n.Node | n.Expression | None) -> int:
    match item:
        case n.Values(rows):
            return len(rows) * len(rows[0]) if rows else 0
        case n.Filter(_, expression) | n.TimeFilter(_, expression) | n.Extend(_, expression):
            return _terms(expression)
        case n.LeftJoin():
            return _terms(item.on.condition)
        case n.Call(_, arguments):
            return len(arguments) + sum(map(_terms, arguments))
    return 0
