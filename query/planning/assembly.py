"""From one tree over inputs to a `Plan`: feeds, fragments, and the identities by which plans share their work.

Every identity is a fingerprint of structure, so it is the same for queries that differ only in variable names.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import repeat
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Matched, Stream, Window
from sparqlwatch.model.plan import Demand, Feed, Fragment, Output, Plan
from sparqlwatch.query.algebra import Variable
from sparqlwatch.query.planning import prefilters, trees
from sparqlwatch.query.planning.inputs import Inputs, Use
from sparqlwatch.query.planning.partitioning import Partitioning, Routing, linear_scans

SMALL_STATIC_ROWS = 10_000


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
    """Queries that share a plan share its events and the pace of its dependent clauses, so both tell plans apart."""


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
    uses = _reachable(output.node, inputs)
    demands = [use.demand for use in uses.values() if use.demand]
    roots = [output.node, *(node for demand in demands for node in (demand.wanted, demand.missing))]
    if demands:
        trees.check_size(roots)
        owner = fingerprint(output, demands, layout.report, layout.every)
        for name, use in uses.items():
            if use.demand:
                uses[name] = replace(use, input=replace(use.input, id=fingerprint(name, owner)))

    parts = None if demands else _partition(output.node, inputs, uses, layout)
    buckets = layout.buckets if parts else 1
    builder = _Builder(uses, inputs.provenance, buckets > 1, bool(layout.windows), _spreadable(parts or {}))
    scans = {
        node: builder.fragment(node, iter(routing) if routing else repeat(None))
        for node, routing in (parts or dict.fromkeys(roots, ())).items()
    }

    def above(node: n.Node) -> n.Node:
        return scans.get(node) or trees.map_children(node, above)

    feeds = tuple(builder.feeds.values())
    by_id = {use.input.id: use for use in uses.values()}
    plan = Plan(
        id="",
        family="",
        buckets=buckets,
        inputs=tuple(use.input for use in by_id.values()),
        feeds=feeds,
        fragments=tuple(builder.fragments.values()),
        output=replace(output, node=above(output.node)),
        demands=tuple(Demand(uses[d.clause].input.id, scans[d.wanted], scans[d.missing]) for d in demands),
        streams=layout.streams,
        windows=layout.windows,
    )
    if layout.windows and layout.bloom != "off":
        of_feed = {feed.id: by_id[feed.input] for feed in feeds}
        gates = prefilters.derive(
            [fragment.node for fragment in plan.fragments],
            lambda feed: len(of_feed[feed].variables) + inputs.provenance,
            {feed: use.rows for feed, use in of_feed.items()},
            frozenset(feed for feed, use in of_feed.items() if isinstance(use.input, Matched)),
        )
        plan = replace(plan, prefilters=gates, bloom=layout.bloom if gates else "off")
    identity = fingerprint(
        buckets, feeds, plan.output, plan.demands, plan.streams, plan.windows, plan.bloom, layout.report
    )
    plan = replace(plan, id=identity, family=_family(plan, identity, by_id, layout.epoch))
    return Assembly(plan, output.node, frozenset(parts or ()), uses, inputs.scans)


def _reachable(node: n.Node, inputs: Inputs) -> dict[str, Use]:
    uses: dict[str, Use] = {}
    names = trees.tables(node)
    for name in names:
        if name not in uses:
            use = uses[name] = inputs.uses[name]
            if use.demand:
                names += trees.tables(use.demand.wanted)
    return uses


def _partition(node: n.Node, inputs: Inputs, uses: dict[str, Use], layout: Layout) -> dict[n.Node, Routing] | None:
    """None if the plan is to have one bucket: more would have no join to share out, or too little data."""
    if layout.buckets == 1 or (layout.streams and not layout.windows):
        return None
    static = all(use.static_rows is not None for use in uses.values())
    if static and not layout.insist and sum(use.rows for use in uses.values()) <= SMALL_STATIC_ROWS:
        return None
    parts = Partitioning(inputs.width).cut(node) or {}
    joins = (part for root in parts for part in trees.walk(root) if isinstance(part, trees.BINARY))
    return parts if any(trees.tables(join.left) and trees.tables(join.right) for join in joins) else None


def _spreadable(parts: dict[n.Node, Routing]) -> set[tuple[str, int | None]]:
    """The (input, key) of feeds. A hot key is spread for all fragments at once, so there must be only one key."""
    if len(parts) != 1:
        return set()
    ((node, routing),) = parts.items()
    if any(isinstance(part, n.Union) for part in trees.walk(node)):
        return set()
    feeds = list(zip(trees.tables(node), routing, strict=True))
    times = Counter(feeds)
    linear = zip(feeds, linear_scans(node), strict=True)
    return {feed for feed, is_linear in linear if is_linear and feed[1] is not None and times[feed] == 1}


def _family(plan: Plan, identity: str, uses: dict[str, Use], epoch: str) -> str:
    if plan.windows:
        return fingerprint("windows", epoch)
    if plan.demands:
        return identity
    if plan.buckets > 1:
        return fingerprint(plan.buckets, [(uses[f.input].source, f.key, f.spreadable) for f in plan.feeds])
    if len(uses) == 1:
        return fingerprint("input", *uses)
    return fingerprint("sources", sorted({use.source for use in uses.values()}))


class _Builder:
    def __init__(
        self,
        uses: dict[str, Use],
        provenance: bool,
        partitioned: bool,
        windowed: bool,
        spreadable: set[tuple[str, int | None]],
    ) -> None:
        self._uses, self._provenance, self._spreadable = uses, provenance, spreadable
        self._placed = partitioned or windowed
        self.feeds: dict[tuple[str, int | None], Feed] = {}
        self.fragments: dict[str, Fragment] = {}

    def fragment(self, node: n.Node, keys: Iterator[int | None]) -> n.Scan:
        """Make a fragment whose scans read feeds with these keys, and give the node that reads it."""

        def through_feeds(part: n.Node) -> n.Node:
            if isinstance(part, n.Scan):
                return n.Scan(self._feed(part.table, next(keys)).id)
            return trees.map_children(part, through_feeds)

        node = through_feeds(node)
        name = fingerprint("fragment", node)
        self.fragments[name] = Fragment(name, node)
        return n.Scan(name)

    def _feed(self, table: str, key: int | None) -> Feed:
        if (table, key) not in self.feeds:
            source, position = self._uses[table].input.id, len(self.feeds) if self._placed else 0
            name = fingerprint("feed", source, key, self._provenance, position)
            self.feeds[table, key] = Feed(
                name, source, key, self._provenance, position, (table, key) in self._spreadable
            )
        return self.feeds[table, key]
