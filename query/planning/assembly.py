"""From one tree over inputs to a `Plan`: operands, subplans, and the identities by which plans share their work.

Every identity is a fingerprint of structure, so it is the same for queries that differ only in variable names.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import repeat
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model import trees
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Clause, Feed, Live, Matched, Stream, Window
from sparqlwatch.model.plan import Dependency, Operand, Output, Plan, Subplan
from sparqlwatch.query.algebra import Variable
from sparqlwatch.query.planning import prefilters
from sparqlwatch.query.planning.inputs import Inputs, Use
from sparqlwatch.query.planning.partitioning import Partitioning, Routing, linear_scans

SMALL_STATIC_ROWS = 10_000

_FAMILIES_FOR_EACH_TEMPLATE = 64
"""A family takes more memory than a small query does. But its queries wait for each other, and are not parallel."""


class Layout(Struct, frozen=True):
    """What decides a plan's shape beside its algebra. With `insist`, small static plans take `buckets` too."""

    buckets: int
    insist: bool
    epoch: str
    streams: tuple[Stream, ...]
    windows: tuple[Window, ...]
    bloom: Literal["auto", "on", "off"]
    report: str
    every: str | None
    """Queries of one plan share its events and the interval of its dependent clauses, so both tell plans apart."""
    feed: Feed | None = None


class Assembly(Struct, frozen=True):
    """A plan, and for `explain` the tree that it was made from.

    `uses` is by the table that the tree scans, and `parts` are the nodes that run in each of several buckets.
    """

    plan: Plan
    tree: n.Node
    parts: frozenset[n.Node]
    uses: dict[str, Use]
    scans: list[tuple[n.Scan, tuple[Variable, ...]]]


def assemble(output: Output, inputs: Inputs, layout: Layout) -> Assembly:
    trees.check_size([output.node])
    uses, feed = _reachable(output.node, inputs), [layout.feed.id] if layout.feed else []
    dependencies = [use.dependency for use in uses.values() if use.dependency]
    roots = [output.node, *(node for dependency in dependencies for node in (dependency.wanted, dependency.missing))]
    if dependencies:
        trees.check_size(roots)
        asker = fingerprint(output, dependencies, layout.report, layout.every, *feed)
        for name, use in uses.items():
            if use.dependency:
                uses[name] = replace(use, input=replace(use.input, id=fingerprint(name, asker)))

    timed = any(map(trees.follows_time, roots))
    parts = None if dependencies else _partition(output.node, inputs, uses, layout, timed)
    whole = [part for root in roots for part in trees.timeless_parts(root)] if timed else roots
    buckets = layout.buckets if parts else 1
    owner = layout.epoch if layout.windows else None
    builder = _Builder(uses, inputs.provenance, buckets > 1, owner, set() if owner else _spreadable(parts or {}))
    scans = {
        node: builder.subplan(node, iter(routing) if routing else repeat(None))
        for node, routing in (parts or dict.fromkeys(whole, ())).items()
    }

    def above(node: n.Node) -> n.Node:
        return scans.get(node) or trees.map_children(node, above)

    operands = tuple(builder.operands.values())
    by_id = {use.input.id: use for use in uses.values()}
    plan = Plan(
        id="",
        family="",
        buckets=buckets,
        inputs=tuple(use.input for use in by_id.values()),
        operands=operands,
        subplans=tuple(builder.subplans.values()),
        output=replace(output, node=above(output.node)),
        dependencies=tuple(
            Dependency(uses[d.clause].input.id, above(d.wanted), above(d.missing)) for d in dependencies
        ),
        streams=layout.streams,
        windows=layout.windows,
        follows_time=timed,
    )
    if layout.windows and layout.bloom != "off":
        of_operand = {operand.id: by_id[operand.input] for operand in operands}
        derived = prefilters.derive(
            [subplan.node for subplan in plan.subplans],
            lambda operand: len(of_operand[operand].variables) + inputs.provenance,
            {operand: use.rows for operand, use in of_operand.items()},
            frozenset(operand for operand, use in of_operand.items() if isinstance(use.input, Matched)),
        )
        plan = replace(plan, prefilters=derived, bloom=layout.bloom if derived else "off")
    identity = fingerprint(
        buckets, operands, plan.output, plan.dependencies, plan.streams, plan.windows, plan.bloom, layout.report, *feed
    )
    plan = replace(plan, id=identity, family=_family(plan, identity, by_id, layout))
    return Assembly(plan, output.node, frozenset(parts or ()), uses, inputs.scans)


def _reachable(node: n.Node, inputs: Inputs) -> dict[str, Use]:
    uses: dict[str, Use] = {}
    names = trees.tables(node)
    for name in names:
        if name not in uses:
            use = uses[name] = inputs.uses[name]
            if use.dependency:
                names += trees.tables(use.dependency.wanted)
    return uses


def _partition(
    node: n.Node, inputs: Inputs, uses: dict[str, Use], layout: Layout, timed: bool
) -> dict[n.Node, Routing] | None:
    """None if the plan is to have one bucket: more would have no work to share out, or too little data."""
    if layout.buckets == 1 or (layout.streams and not layout.windows):
        return None
    static = all(use.static_rows is not None for use in uses.values())
    if static and not layout.insist and sum(use.rows for use in uses.values()) <= SMALL_STATIC_ROWS:
        return None
    parts = Partitioning(inputs.width, timed, groups=bool(layout.windows)).cut(node) or {}
    if layout.windows and any(isinstance(part, n.Group) for root in parts for part in trees.walk(root)):
        return parts
    joins = (part for root in parts for part in trees.walk(root) if isinstance(part, trees.BINARY))
    return parts if any(trees.tables(join.left) and trees.tables(join.right) for join in joins) else None


def _spreadable(parts: dict[n.Node, Routing]) -> set[tuple[str, int | None]]:
    """The (input, key) of operands. A hot key is spread for all subplans at once, so there must be only one key."""
    if len(parts) != 1:
        return set()
    ((node, routing),) = parts.items()
    if any(isinstance(part, n.Union) for part in trees.walk(node)):
        return set()
    operands = list(zip(trees.tables(node), routing, strict=True))
    times = Counter(operands)
    linear = zip(operands, linear_scans(node), strict=True)
    return {operand for operand, is_linear in linear if is_linear and operand[1] is not None and times[operand] == 1}


def why_windows_are_own(plan: Plan) -> str | None:
    """Why a windowed plan shares its windows with no other, if it does not."""
    stream = plan.streams[0]
    reasons = {
        "it reads several streams": len(plan.streams) > 1,
        "it starts in the past": stream.since is not None or not all(window.range for window in plan.windows),
        "a window counts from the query's own first event": any(window.unit != "time" for window in plan.windows),
        "it waits for the first answer of a SERVICE": any(isinstance(source, Clause) for source in plan.inputs),
        "it reads a live graph": any(isinstance(source, Live) for source in plan.inputs),
        "it compares with NOW": plan.follows_time,
        "--bloom is on": plan.bloom == "on",
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _family(plan: Plan, identity: str, uses: dict[str, Use], layout: Layout) -> str:
    if plan.windows:
        shared = plan.streams, plan.windows, plan.buckets, layout.report == "rstream"
        return fingerprint("windows", layout.epoch if why_windows_are_own(plan) else shared)
    if plan.dependencies:
        return identity
    if plan.buckets > 1:
        return fingerprint(plan.buckets, [(uses[f.input].source, f.key, f.spreadable) for f in plan.operands])
    if len(uses) == 1 and not isinstance(plan.inputs[0], Live):
        [source] = plan.inputs
        if isinstance(source, Clause) and source.template:
            spread = int(fingerprint(source.id)[:4], 16) % _FAMILIES_FOR_EACH_TEMPLATE
            return fingerprint("template", source.endpoint, source.template.parts, spread)
        return fingerprint("input", source.id)
    return fingerprint("sources", sorted({use.source for use in uses.values()}))


class _Builder:
    """A plan with windows has an `owner`: what its subplans hold depends on when that registration began."""

    def __init__(
        self,
        uses: dict[str, Use],
        provenance: bool,
        partitioned: bool,
        owner: str | None,
        spreadable: set[tuple[str, int | None]],
    ) -> None:
        self._uses, self._provenance, self._spreadable = uses, provenance, spreadable
        self._partitioned, self._owner = partitioned, owner
        self.operands: dict[tuple[str, int | None], Operand] = {}
        self.subplans: dict[str, Subplan] = {}

    def subplan(self, node: n.Node, keys: Iterator[int | None]) -> n.Scan:
        """Make a subplan whose scans read operands with these keys, and give the node that reads it."""

        def through_operands(part: n.Node) -> n.Node:
            if isinstance(part, n.Scan):
                return n.Scan(self._operand(part.table, next(keys)).id)
            return trees.map_children(part, through_operands)

        node = through_operands(node)
        name = fingerprint("fragment", node, self._owner) if self._owner else fingerprint("fragment", node)
        self.subplans[name] = Subplan(name, node)
        return n.Scan(name)

    def _operand(self, table: str, key: int | None) -> Operand:
        if (table, key) not in self.operands:
            source, position = self._uses[table].input.id, len(self.operands) if self._partitioned else 0
            name = fingerprint("feed", source, key, self._provenance, 0 if self._owner else position)
            self.operands[table, key] = Operand(
                name, source, key, self._provenance, position, (table, key) in self._spreadable
            )
        return self.operands[table, key]
