"""A plan as text for people: what is asked of whom, how often, and how the answers are joined."""

from collections.abc import Callable, Iterator
from textwrap import indent

from sparqlwatch.model import nodes as n
from sparqlwatch.model import trees
from sparqlwatch.model.inputs import Clause, Live, Matched, Window
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.times import format_duration, format_instant
from sparqlwatch.query import algebra as a
from sparqlwatch.query.planning.assembly import why_windows_are_own
from sparqlwatch.query.planning.inputs import Use
from sparqlwatch.query.planning.request import Planned
from sparqlwatch.query.writer import write_pattern, write_query

_MOST_OPERATORS, _MOST_SHAPES = 200, 20
_IN_BUCKETS = "  (in each bucket)"
_UNNAMED = "[]"
"""A blank node of the query, or a column that the plan computes."""


def explain(planned: Planned, merges: Callable[[str], bool]) -> str:
    """`merges` says whether the settings let an endpoint's clauses be merged."""
    return mask("\n\n".join(section for section in _Explanation(planned, merges).sections() if section))


def _name(variable: a.Variable) -> str:
    return _UNNAMED if variable.hidden else f"?{variable.name}"


def _section(title: str, lines: Iterator[str]) -> str:
    body = indent("\n".join(lines), "  ")
    return body and f"{title}\n{body}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _polled(interval: PollInterval) -> str:
    if interval.every is not None:
        return f"polled every {format_duration(interval.every)}"
    if interval.woken:
        return "polled when the feed shows a change"
    start = (
        "" if interval.first is None else f", starting from {format_duration(interval.first)} as the catalog suggests"
    )
    return f"polled at an interval that is learnt{start}"


def _ways_to_merge(clause: Clause) -> list[str]:
    ways = ["their keys"] * bool(clause.bound)
    if template := clause.template:
        own = [f"the values of {' '.join(f'?{name}' for name in template.names)}"] * bool(template.names)
        ways.append(" and ".join([*own, *dict.fromkeys(template.constants)]))
    return ways + ["a filter or projection, while that is cheaper"] * bool(clause.wider)


def _window(window: Window) -> str:
    if not window.range:
        return "all events"
    if window.unit == "time":
        return f"range {format_duration(window.range)}, step {format_duration(window.step)}"
    return f"range {window.range:,} {window.unit}, step {window.step:,}"


class _Explanation:
    def __init__(self, planned: Planned, merges: Callable[[str], bool]) -> None:
        self._merges = merges
        self._planned, self._plan = planned, planned.registration.plan
        self._numbers = {source.id: f"[{number}]" for number, source in enumerate(self._plan.inputs, 1)}
        self._operands = {operand.id: operand for operand in self._plan.operands}
        self._uses = {use.input.id: use for use in planned.assembly.uses.values()}
        self._variables = {id(scan): variables for scan, variables in planned.assembly.scans}
        self._room = _MOST_OPERATORS

    def sections(self) -> Iterator[str]:
        planned, registration = self._planned, self._planned.registration
        variables = "".join(f" ?{name}" for name in registration.variables if planned.query.form == "select")
        traced = "" if self._plan.output.provenance is None else ", with provenance"
        yield f"Query {registration.query}: {planned.query.form.upper()}{variables}{traced}"
        yield _section("Sources chosen", self._choices())
        if planned.federated:
            yield f"Federated form\n{indent(write_query(planned.federated), '  ')}"
        yield _section("Streams", self._streams())
        yield _section("Changes", self._feed())
        yield _section("Inputs", self._inputs())
        yield _section("Join", self._join())
        yield _section(f"Bloom prefilters ({self._plan.bloom})", self._prefilters())
        yield _section("Operators", iter(self._tree(planned.assembly.tree)[0]))

    def _choices(self) -> Iterator[str]:
        for choice in self._planned.choices:
            yield choice.pattern
            yield f"  {', '.join(choice.endpoints) or 'no endpoint'}: {choice.reason}"

    def _streams(self) -> Iterator[str]:
        registration = self._planned.registration
        for index, stream in enumerate(self._plan.streams):
            since = "" if stream.since is None else f", since {format_instant(stream.since)}"
            lateness = f", up to {format_duration(stream.lateness)} late" if stream.lateness else ""
            yield f"<{stream.iri}> from {stream.location}{since}{lateness}"
            for number, window in enumerate(self._plan.windows, 1):
                if window.stream == index:
                    yield f"  window {number}: {_window(window)}"
        if self._plan.is_subscription:
            yield f"each event is matched by itself ({registration.matching}), and notifies its {registration.notify}"
        elif self._plan.windows:
            yield f"reports {registration.report}"
            own = why_windows_are_own(self._plan)
            yield (
                f"has its windows to itself, as {own}" if own else "shares its windows with queries that have the same"
            )
        if registration.output_stream:
            yield f"its triples are the events of the stream <{registration.output_stream}>"

    def _feed(self) -> Iterator[str]:
        if not (feed := self._plan.feed):
            return
        if not feed.endpoint:
            size = len(self._planned.registration.static_rows.get(feed.id, ()))
            yield f"{feed.stream.iri} keeps the graph current, which starts with {_count(size, 'triple')}"
        for clause, shapes in feed.wakes.items():
            yield f"{self._numbers[clause]} is polled when {feed.stream.iri} adds or deletes"
            yield from (f"    {' '.join(term or _UNNAMED for term in shape)}" for shape in shapes[:_MOST_SHAPES])
            if len(shapes) > _MOST_SHAPES:
                yield f"    or one of {len(shapes) - _MOST_SHAPES:,} more"

    def _inputs(self) -> Iterator[str]:
        for source in self._plan.inputs:
            use, number = self._uses[source.id], self._numbers[source.id]
            if isinstance(source, Clause):
                yield from self._clause(number, source, use)
                continue
            if isinstance(source, Matched):
                yield f"{number} {'each event' if source.window is None else f'window {source.window + 1}'}"
            elif isinstance(source, Live):
                yield f"{number} the live graph"
            else:
                yield f"{number} {source.source}, {_count(use.rows, 'row')}"
            yield f"    {write_pattern(use.pattern)}"

    def _clause(self, number: str, clause: Clause, use: Use) -> Iterator[str]:
        where = use.source or "each endpoint that the data names"
        interval = self._planned.registration.intervals[clause.id]
        confirmed = f", with each change confirmed by {clause.confirm} polls" * (clause.confirm > 1)
        yield f"{number} {where}{', SILENT' * clause.silent}, {_polled(interval)}{confirmed}"
        text = clause.text
        if clause.bound:
            keys = " ".join(f"?{clause.variables[column]}" for column in clause.bound)
            text = f"{text[: clause.values_at]}VALUES ({keys}) {{ ... }}{text[clause.values_at :]}"
        yield indent(text, "    ")
        if clause.form == "select" and clause.variables and self._planned.query.verbatim is None:
            pairs = zip(clause.variables, use.variables, strict=False)
            yield f"    where {', '.join(f'?{own} is {_name(variable)}' for own, variable in pairs)}"
        if self._merges(use.source) and (ways := _ways_to_merge(clause)):
            yield f"    shares its requests with clauses that differ only in {', or only in '.join(ways)}"
        if clause.bound:
            yield f"    bind join on {' '.join(_name(use.variables[column]) for column in clause.bound)}: {use.reason}"
            if self._merges(use.source) and clause.wider and not clause.wider.needs_keys:
                yield "    asked whole while that is measured to be cheaper than its blocks"
        elif use.reason:
            yield f"    no bind join: {use.reason}"

    def _join(self) -> Iterator[str]:
        yield _count(self._plan.buckets, "bucket")
        for operand in self._plan.operands if self._plan.buckets > 1 else ():
            if operand.key is None:
                yield f"{self._numbers[operand.input]} is copied to every bucket"
            else:
                spread = ", and its hot keys can be spread" * operand.spreadable
                yield self._columns(operand.id, (operand.key,)) + spread

    def _columns(self, operand: str, columns: tuple[int, ...]) -> str:
        source = self._operands[operand].input
        variables = self._uses[source].variables
        names = (_name(variables[column]) if column < len(variables) else "its token" for column in columns)
        return f"{self._numbers[source]} by {' '.join(names)}"

    def _prefilters(self) -> Iterator[str]:
        for gate in self._plan.prefilters:
            prober = self._columns(gate.prober, gate.prober_columns)
            yield f"{prober} waits for a match in {self._columns(gate.builder, gate.builder_columns)}"

    def _tree(self, node: n.Node) -> tuple[list[str], list[str]]:
        """The lines of a node, and a name for each of its columns."""
        if isinstance(node, n.Scan):
            names = [*map(_name, self._variables[id(node)])]
            number = self._numbers[self._planned.assembly.uses[node.table].input.id]
            lines = [" ".join([number, *(name for name in names if name != _UNNAMED)])]
            names += [_UNNAMED] * (self._plan.output.provenance is not None)
        elif self._room <= 0:
            return ["..."], []
        else:
            self._room -= 1
            below = [self._tree(child) for child in trees.children(node)]
            title, names = _operator(node, [names for _, names in below])
            lines = [title, *(f"  {line}" for lines, _ in below for line in lines)] if title else below[0][0]
        if node in self._planned.assembly.parts and not lines[0].endswith(_IN_BUCKETS):
            lines = [lines[0] + _IN_BUCKETS, *lines[1:]]
        return lines, names


_TITLES = {n.Join: "join", n.LeftJoin: "optional", n.Minus: "minus", n.Exists: "exists"}


def _operator(node: n.Node, operands: list[list[str]]) -> tuple[str, list[str]]:
    """A title, which is empty for a projection, and the names of the columns. A computed column has none."""
    first = operands[0] if operands else []

    def at(names: list[str], column: int | None) -> str:
        return names[column] if column is not None and column < len(names) else _UNNAMED

    match node:
        case n.Values(rows):
            return f"values, {_count(len(rows), 'row')}", [_UNNAMED] * len(rows[0]) if rows else []
        case n.Project():
            return "", [at(first, column) for column in node.columns]
        case n.TimeFilter():
            return "filter that follows NOW", first
        case n.Extend():
            return "bind", [*first, _UNNAMED]
        case n.Join() | n.LeftJoin() | n.Minus() | n.Exists():
            names = list(first)
            shared = []
            for left, right in (*node.on.keys, *node.on.loose):
                shared.append(max(at(first, left), at(operands[1], right), key=lambda name: name != _UNNAMED))
                names[left : left + 1] = shared[-1:]
            added = [at(operands[1], column) for column in node.on.carry] if not isinstance(node, n.Minus) else []
            keys = f" on {' '.join(shared)}" if shared else " of all pairs" * isinstance(node, n.Join)
            return _TITLES[type(node)] + keys, names + added + [_UNNAMED] * isinstance(node, n.Exists)
        case n.Group():
            names = [at(first, column) for column in node.keys]
            functions = ", ".join(aggregate.function for aggregate in node.aggregates)
            title = f"group{' by' * bool(names)}{''.join(f' {name}' for name in names)}{': ' * bool(functions)}"
            return title + functions, names + [_UNNAMED] * (len(node.aggregates) + bool(node.provenance))
        case n.Distinct():
            return "distinct", first[: node.width + bool(node.provenance)]
        case n.Closure():
            return "transitive closure", first[: 2 + node.scope + bool(node.provenance)]
        case n.Slice():
            return f"slice from {node.offset}" + ("" if node.limit is None else f", at most {node.limit}"), first
    return type(node).__name__.lower(), first
