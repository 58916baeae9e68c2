"""Passes that decide which endpoint is asked for what. Afterwards each SERVICE is one clause.

Law: a part goes to an endpoint whole only if evaluating it alone, and joining the answer, gives the same rows.
"""

from collections.abc import Iterator
from itertools import count

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.terms import Term, is_iri
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.features import PRIOR, is_hint
from sparqlwatch.query.planning import labels
from sparqlwatch.query.planning.estimates import reads_data

MAX_LISTED_ENDPOINTS = 100


class Part(a.Service, frozen=True):
    """A SERVICE that the user did not write, so the planner may change what is in it."""

    dataset: a.Dataset = a.Dataset()


class RemoteGraph(a.Graph, frozen=True, kw_only=True):
    """`GRAPH ?name` at an endpoint, around several clauses. They bind `mark` to the graph; `names` lists them all."""

    mark: a.Variable
    names: Part


def is_self_contained(pattern: a.Pattern) -> bool:
    """Whether one endpoint can answer all of it."""
    return not any(
        isinstance(part, a.Window) or (isinstance(part, a.Service) and not part.is_feature) for part in t.walk(pattern)
    )


def reads_dataset(pattern: a.Pattern) -> bool:
    """Whether it reads anything outside every SERVICE and WINDOW."""
    if isinstance(pattern, a.Service | a.Window):
        return False
    if isinstance(pattern, a.Bgp):
        return bool(pattern.triples)
    inner = [e.pattern for top in t.expressions(pattern) for e in t.subexpressions(top) if isinstance(e, a.Exists)]
    return isinstance(pattern, a.Path | a.Graph) or any(map(reads_dataset, (*t.children(pattern), *inner)))


def send_to(endpoint: Term, pattern: a.Pattern, dataset: a.Dataset) -> a.Pattern:
    """Have the endpoint answer the largest parts that are outside every SERVICE and WINDOW."""
    return _Site(endpoint, dataset, count(), "default").place(pattern, frozenset())


def split_nested(pattern: a.Pattern) -> a.Pattern:
    """Poll a nested SERVICE directly. SERVICE SILENT stays whole, as it fails or succeeds as one."""
    numbers = count()

    def split(part: a.Pattern) -> a.Pattern:
        if not isinstance(part, a.Service):
            return t.map_children(part, split)
        if part.silent or is_self_contained(part.pattern):
            return part
        return _Site(part.endpoint, a.Dataset(), numbers, "nested").place(split(part.pattern), frozenset())

    return split(pattern)


def list_endpoints(pattern: a.Pattern, around: tuple[a.Pattern, ...] = ()) -> a.Pattern:
    """Replace `SERVICE ?endpoint` by a union, where VALUES or BIND in a pattern `around` it lists the endpoints."""
    match pattern:
        case a.Service(a.Variable() as variable):
            listed = next(filter(None, (_constants(other, variable) for other in around)), [])
            endpoints = [term for term in dict.fromkeys(listed) if is_iri(term)]
            if not 0 < len(endpoints) <= MAX_LISTED_ENDPOINTS or variable in t.in_scope(pattern):
                return pattern
            branches = tuple(a.Extend(replace(pattern, endpoint=e), variable, a.Constant(e)) for e in endpoints)
            return a.Union(branches) if len(branches) > 1 else branches[0]
        case a.Service():
            return pattern
        case a.Join(parts):
            return a.Join(tuple(list_endpoints(part, (*parts, *around)) for part in parts))
        case a.Slice() | a.Group() | a.Project():
            around = ()
    operands = t.children(pattern)
    return t.map_children(
        pattern,
        lambda child: list_endpoints(
            child, around if isinstance(pattern, a.Union) or child is operands[0] else operands[:1]
        ),
    )


def _constants(pattern: a.Pattern, variable: a.Variable) -> list[Term]:
    """Terms of which every solution binds the variable to one. Empty if the text does not tell."""
    match pattern:
        case a.Values(variables, rows) if variable in variables:
            column = [row[variables.index(variable)] for row in rows]
            return [] if None in column else list(filter(None, column))
        case a.Extend(_, target, a.Constant(term)) if target == variable:
            return [term]
        case a.Extend() | a.LeftJoin():
            return _constants(t.children(pattern)[0], variable)
        case a.Join(parts):
            return next(filter(None, (_constants(part, variable) for part in parts)), [])
        case a.Union(parts):
            branches = [_constants(part, variable) for part in parts]
            return [term for branch in branches for term in branch] if all(branches) else []
    return []


class _Site(Struct, frozen=True):
    """An endpoint, and its active graph. `numbers` and `prefix` name the marks of its graphs."""

    endpoint: a.Slot
    dataset: a.Dataset
    numbers: Iterator[int]
    prefix: str
    graph: a.Slot | None = None

    def place(self, pattern: a.Pattern, outer: frozenset[a.Variable]) -> a.Pattern:
        """`outer` are the variables that an EXISTS around the pattern substitutes."""
        if _can_send(pattern, outer):
            return self._send(pattern)
        rest, lookups = labels.take_out(pattern)
        if lookups:
            return self._label(rest, lookups, outer)
        pattern = rest
        match pattern:
            case a.Service() if pattern.is_feature:
                return self._part(pattern)
            case a.Service() | a.Window():
                return pattern
            case a.Join(parts):
                kept = [self.place(part, outer) for part in parts if not _can_send(part, outer)]
                free = _connected([part if _can_send(part, outer) else None for part in parts])
                return t.join([*(self._send(t.join(group)) for group in free), *kept])
            case a.Graph(name, child):
                mark = a.Variable(f"{self.prefix}·graph{next(self.numbers)}")
                inner = replace(self, graph=mark if isinstance(name, a.Variable) else name)
                if isinstance(name, str):
                    return inner.place(child, outer)
                return RemoteGraph(name, inner.place(child, outer), mark=mark, names=inner._part(a.Bgp()))
        operands = t.children(pattern)
        within = outer.union(*map(t.in_scope, operands))
        return t.map_children(pattern, lambda p: self.place(p, outer if any(p is o for o in operands) else within))

    def _send(self, pattern: a.Pattern) -> a.Pattern:
        if isinstance(pattern, a.Bgp) and all(map(is_hint, pattern.triples)):
            return a.Bgp()
        return self._part(pattern) if reads_data(pattern) else pattern

    def _label(self, pattern: a.Pattern, lookups: list[labels.Lookup], outer: frozenset[a.Variable]) -> a.Pattern:
        """The patterns that are joined on a label come after the lookups, if those can do without them."""
        parts = pattern.patterns if isinstance(pattern, a.Join) else (pattern,)
        targets = {lookup.triple.object for lookup in lookups}
        later = [part for part in parts if not targets.isdisjoint(t.in_scope(part))]
        first = t.join(part for part in parts if part not in later)
        if not {lookup.triple.subject for lookup in lookups} <= t.certainly_bound(first):
            first, later = pattern, []
        labelled = labels.put_back(
            self.place(first, outer),
            lookups,
            lambda part: isinstance(part, Part) and (part.endpoint, part.dataset) == (self.endpoint, self.dataset),
            lambda service: Part(self.endpoint, service, False, self.dataset),
            lambda: a.Variable(f".{self.prefix}·subject{next(self.numbers)}"),
        )
        return t.join([labelled, self.place(t.join(later), outer)])

    def _part(self, pattern: a.Pattern) -> Part:
        return Part(self.endpoint, pattern if self.graph is None else a.Graph(self.graph, pattern), False, self.dataset)


def _can_send(pattern: a.Pattern, outer: frozenset[a.Variable]) -> bool:
    if not is_self_contained(pattern) or _is_half_a_select(pattern):
        return False
    return not outer or outer.isdisjoint(t.mentioned(pattern)) or _commutes_with_join(pattern)


def _is_half_a_select(pattern: a.Pattern) -> bool:
    if isinstance(pattern, a.Group | a.OrderBy) or (isinstance(pattern, a.Extend) and pattern.variable.hidden):
        return True
    return isinstance(pattern, a.Extend | a.Filter | a.Join) and any(map(_is_half_a_select, t.children(pattern)))


def _commutes_with_join(pattern: a.Pattern) -> bool:
    if isinstance(pattern, a.Filter) and not t.mentioned(pattern.condition) <= t.certainly_bound(pattern.pattern):
        return False
    simple = isinstance(pattern, a.Bgp | a.Path | a.Values | a.Join | a.Union | a.Graph | a.Filter)
    return simple and all(map(_commutes_with_join, t.children(pattern)))


def _connected(patterns: list[a.Pattern | None]) -> list[list[a.Pattern]]:
    """Groups that share no variable, so that no endpoint is asked for a cross product. None is a pattern that stays.

    A `hint:Prior` goes with the pattern before it, and any other hint goes with every group.
    """
    units: list[list[a.Pattern]] = []
    hints: list[a.Pattern] = []
    prior: list[a.Pattern] = []
    for pattern in patterns:
        for unit in [a.Bgp((triple,)) for triple in pattern.triples] if isinstance(pattern, a.Bgp) else [pattern]:
            if isinstance(unit, a.Bgp) and is_hint(unit.triples[0]):
                (prior if unit.triples[0].subject == PRIOR else hints).append(unit)
            else:
                prior = [unit] if unit else []
                units += [prior] if unit else []
    groups: list[tuple[set[a.Variable], list[int]]] = []
    for index, (first, *_) in enumerate(units):
        variables, members = set(t.in_scope(first)), [index]
        for group in [group for group in groups if not group[0].isdisjoint(variables)]:
            groups.remove(group)
            variables |= group[0]
            members += group[1]
        groups.append((variables, sorted(members)))
    joined = ([part for index in members for part in units[index]] for members in sorted(m for _, m in groups))
    return [_merge_triples([*hints, *group]) for group in joined]


def _merge_triples(patterns: list[a.Pattern]) -> list[a.Pattern]:
    merged: list[a.Pattern] = []
    for pattern in patterns:
        if merged and isinstance(pattern, a.Bgp) and isinstance(last := merged[-1], a.Bgp):
            merged[-1] = a.Bgp(last.triples + pattern.triples)
        else:
            merged.append(pattern)
    return merged
