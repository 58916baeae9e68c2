"""Which operands' rows can wait outside the join until a more selective operand has a row with their values.

Law: a prober's rows reach the rest of the plan only through one join, and there they can match only rows that
derive from a builder's row with the same values. So holding the others back changes no result.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from sparqlwatch.model import nodes as n
from sparqlwatch.model import trees
from sparqlwatch.model.plan import Prefilter
from sparqlwatch.query.planning.estimates import ONE_CLASS

BUILDERS_PER_PROBER = 2


class _Origin(NamedTuple):
    """An operand whose values some columns of a node have: `columns` maps those to the operand's own.

    It `builds` if each row of the node has such a row of the operand, and `probes` if its rows go nowhere else.
    """

    operand: str
    columns: dict[int, int]
    builds: bool
    probes: bool


def derive(
    roots: Sequence[n.Node], width: Callable[[str], int], rows: Mapping[str, int], probers: frozenset[str]
) -> tuple[Prefilter, ...]:
    """`rows` estimates each operand. A builder ranks before its probers, so there is no cycle."""
    nodes = {node for root in roots for node in trees.walk(root)}
    readers = Counter([*roots, *(child for node in nodes for child in trees.children(node))])
    rank = {operand: place for place, operand in enumerate(sorted(rows, key=rows.__getitem__))}
    found: dict[tuple[str, str], Prefilter] = {}

    def offer(builders: list[_Origin], candidates: list[_Origin], keys: Sequence[tuple[int, int]]) -> None:
        for builder in (origin for origin in builders if origin.builds and rows[origin.operand] <= ONE_CLASS):
            for prober in (
                origin for origin in candidates if origin.probes and rank[builder.operand] < rank[origin.operand]
            ):
                shared = [(b, p) for b, p in keys if b in builder.columns and p in prober.columns]
                if shared:
                    own = tuple(builder.columns[b] for b, _ in shared), tuple(prober.columns[p] for _, p in shared)
                    found.setdefault(
                        (prober.operand, builder.operand), Prefilter(builder.operand, own[0], prober.operand, own[1])
                    )

    def trace(node: n.Node) -> list[_Origin]:
        below = [trace(child) for child in trees.children(node)]
        origins: list[_Origin] = []
        match node:
            case n.Scan(operand):
                origins = [
                    _Origin(operand, {column: column for column in range(width(operand))}, True, operand in probers)
                ]
            case n.Project():
                origins = _moved(below[0], dict(enumerate(node.columns)))
            case n.Filter() | n.Extend():
                origins = below[0]
            case n.Distinct():
                origins = _moved(below[0], {column: column for column in range(node.width)})
            case n.Union():
                origins = [origin._replace(builds=False) for branch in below for origin in branch]
            case n.Join() | n.LeftJoin() | n.Minus() | n.Exists():
                left, right = below
                offer(left, right, node.on.keys)
                first = trees.width(node.left, width) or 0
                loose = {column for column, _ in node.on.loose}
                origins = _moved(left, {column: column for column in range(first) if column not in loose})
                if isinstance(node, n.Join):
                    offer(right, left, [(theirs, ours) for ours, theirs in node.on.keys])
                    origins += _moved(right, dict(node.on.keys) | dict(enumerate(node.on.carry, first)))
        return origins if readers[node] == 1 else [origin._replace(probes=False) for origin in origins]

    for root in roots:
        trace(root)
    chosen: list[Prefilter] = []
    for prober in rank:
        own = [prefilter for (operand, _), prefilter in found.items() if operand == prober]
        chosen += sorted(own, key=lambda prefilter: rank[prefilter.builder])[:BUILDERS_PER_PROBER]
    return tuple(chosen)


def _moved(origins: list[_Origin], sources: Mapping[int, int | None]) -> list[_Origin]:
    """`sources` gives the child's column for each of the node's."""
    return [
        origin._replace(columns={to: origin.columns[by] for to, by in sources.items() if by in origin.columns})
        for origin in origins
    ]
