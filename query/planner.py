"""From a parsed query to a `Registration`. The passes are in `planning/`, and run in this order:

1. `spell_out`, `split_nested`, `list_endpoints`: each SERVICE becomes one clause, at a known endpoint where the text
   tells it.
2. `send_to` or `select_sources`: what is outside SERVICE goes to an endpoint, unless files or streams answer it.
3. `inline_now`, `push_filters`, `join_timestamps`.
4. `lower_query`: names become columns. Joins are ordered, bind joins chosen, and unused columns left out.
5. `assemble`: partitioning, prefilters, and the identities by which plans share work.
"""

from collections.abc import Iterator
from typing import Literal

from msgspec.structs import replace

from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Clause, Feed, Live
from sparqlwatch.model.options import MAX_CONFIRM
from sparqlwatch.model.plan import MAX_BUCKETS, Output, PollInterval, Registration
from sparqlwatch.model.terms import ABSOLUTE_IRI, iri
from sparqlwatch.model.times import parse_duration
from sparqlwatch.model.trees import TooComplexError
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.clauses import query_clause
from sparqlwatch.query.features import without_hints
from sparqlwatch.query.planning import feeds, forms, labels, placement
from sparqlwatch.query.planning import relations as r
from sparqlwatch.query.planning.assembly import Layout, assemble
from sparqlwatch.query.planning.defaults import DRAFT_ENDPOINT, choose_default
from sparqlwatch.query.planning.expressions import Expressions
from sparqlwatch.query.planning.files import Files
from sparqlwatch.query.planning.filters import push_filters
from sparqlwatch.query.planning.graphs import Graphs
from sparqlwatch.query.planning.inputs import Inputs, Use
from sparqlwatch.query.planning.lowering import Lowering
from sparqlwatch.query.planning.present import inline_now
from sparqlwatch.query.planning.request import Planned, Request
from sparqlwatch.query.planning.services import Services
from sparqlwatch.query.planning.stability import unsteady_parts
from sparqlwatch.query.planning.streams import Streaming, declare
from sparqlwatch.query.planning.timestamps import join_timestamps
from sparqlwatch.query.sources import Choice, select_sources


def plan_query(query: a.Query, request: Request) -> Planned:
    """Raises `UserError`."""
    try:
        return _plan(query, request)
    except (TooComplexError, RecursionError):
        has_clauses = request.options.endpoint or request.catalog.endpoints or _services(query)
        if request.options.bind == "off" or not has_clauses:
            raise TooComplexError from None
    planned = plan_query(query, replace(request, options=replace(request.options, bind="off")))
    planned.warnings.append("no bind join is used, as the plan would be too complex with them")
    return planned


def _plan(query: a.Query, request: Request) -> Planned:
    options, warnings = request.options, list(_assumptions(query))
    streaming = declare(query, request)
    if not options.endpoint or streaming.live:
        query = replace(query, pattern=without_hints(query.pattern))
    feed = feeds.declare_feed(request, streaming)
    graph = feed if feed and not feed.endpoint else None
    files = Files((), a.Dataset()) if graph else Files(request.files, query.dataset)
    inputs = Inputs(options.provenance, _confirm(request))
    default = choose_default(query, request, files, streaming, warnings)
    endpoint = iri(options.endpoint) if options.endpoint else DRAFT_ENDPOINT
    federated, choices = None, tuple[Choice, ...]()
    if query.dataset.pragmas and default != "endpoint":
        raise QueryError("DEFINE is for the patterns that --endpoint answers, and this query has none")

    if default == "endpoint" and not streaming.streams and placement.is_self_contained(query.pattern):
        output = _send_whole(query, endpoint[1:-1], inputs, warnings)
    else:
        placed = _settle_services(query)
        if default != "local" and query.form == "describe":
            placed = forms.describe_by_pattern(placed)
        if default == "endpoint":
            pattern = placement.send_to(endpoint, placed.pattern, query.dataset)
            placed = replace(placed, pattern=pattern, dataset=a.Dataset())
        elif default == "catalog":
            selection = select_sources(placed, request.catalog, request.ask)
            placed, choices = selection.query, selection.choices
        pushed = replace(placed, pattern=join_timestamps(push_filters(inline_now(placed.pattern)), inputs.fresh))
        federated = None if placed is query else placed
        lowering = Lowering(
            inputs,
            Graphs(inputs, files, streaming, streaming.event_times(placed.pattern), graph, query.dataset),
            Services(inputs, request.catalog, "off" if streaming.streams else options.bind, query.base),
            Expressions(request.epoch, request.now, query.base, not request.history, warnings),
            streaming.named,
        )
        output = forms.lower_query(pushed, lowering)

    insist = options.parallelism is not None
    report = "rstream" if request.history else _REPORTS[query.operator]
    streams, windows = streaming.streams, streaming.windows
    layout = Layout(
        _buckets(request), insist, request.epoch, streams, windows, options.bloom, report, options.every, feed
    )
    assembly = assemble(output, inputs, layout)
    uses = assembly.uses
    clauses = [use for use in uses.values() if isinstance(use.input, Clause)]
    _check_clauses(clauses, streaming, request, warnings)
    feed = feed and _used_feed(feed, query, list(uses.values()), warnings)
    static_rows = {name: use.static_rows for name, use in uses.items() if use.static_rows is not None}
    if feed and graph and request.files:
        static_rows[feed.id] = feeds.starting_content(request.files)
    registration = Registration(
        query=request.id,
        epoch=request.epoch,
        variables=tuple(variable.name for variable in forms.result_variables(query)),
        plan=replace(assembly.plan, feed=feed),
        intervals=_intervals(clauses, request, feed),
        static_rows=static_rows,
        report=report,
        notify=options.notify,
        matching=options.matching,
        close_at_end=request.history,
        output_stream=None if request.history else output_stream(query),
    )
    return Planned(
        registration=registration,
        query=query,
        assembly=assembly,
        warnings=list(dict.fromkeys(warnings)),
        federated=federated,
        choices=choices,
    )


def output_stream(query: a.Query) -> str | None:
    """The IRI of the stream that `REGISTER STREAM <iri> AS CONSTRUCT` makes."""
    is_graph = query.form in ("construct", "describe")
    return query.name if is_graph and query.name and ABSOLUTE_IRI.match(query.name) else None


_REPORTS: dict[str | None, Literal["changes", "istream", "dstream", "rstream"]] = {
    None: "changes",
    "ISTREAM": "istream",
    "DSTREAM": "dstream",
    "RSTREAM": "rstream",
}


def _services(query: a.Query) -> list[a.Service]:
    return [part for part in t.walk(query.pattern, into_services=False) if isinstance(part, a.Service)]


def _settle_services(query: a.Query) -> a.Query:
    """The query itself, if each SERVICE is already one clause at a known endpoint."""
    if any(map(labels.is_label_service, t.walk(query.pattern))):
        query = replace(query, pattern=labels.spell_out(query.pattern))
    if all(isinstance(each.endpoint, str) and placement.is_self_contained(each.pattern) for each in _services(query)):
        return query
    return replace(query, pattern=placement.list_endpoints(placement.split_nested(query.pattern)))


def _send_whole(query: a.Query, endpoint: str, inputs: Inputs, warnings: list[str]) -> Output:
    remote = query_clause(query, endpoint)
    clause = inputs.polled(remote, query.dataset, query.base)
    if query.verbatim is not None:
        clause = replace(clause, id=fingerprint(clause.id, "verbatim"), verbatim=True, template=None, wider=None)
    rows = inputs.scan(Use(clause, endpoint, remote.columns, query.pattern, 0), frozenset())
    if remote.clause.form == "graph":
        rows = r.distinct(rows)
    modifiers = query.pattern
    while isinstance(modifiers, a.Slice | a.Distinct | a.Reduced | a.Project):
        modifiers = modifiers.pattern
    if query.form == "select" and isinstance(modifiers, a.OrderBy) and not remote.order:
        warnings.append("events give no positions, as ORDER BY reads values that the endpoint cannot be asked for")
    provenance = rows.provenance if inputs.provenance else None
    return Output(rows.node, len(forms.result_variables(query)), remote.order, provenance)


def _assumptions(query: a.Query) -> Iterator[str]:
    yield from query.notes
    if query.assumed:
        lines = " ".join(f"PREFIX {prefix}: <{namespace}>" for prefix, namespace in query.assumed)
        yield f"the query does not declare all its prefixes, so this is assumed: {lines}"


def _confirm(request: Request) -> int:
    if not 1 <= (asked := request.options.confirm) <= MAX_CONFIRM:
        raise UserError(f"--confirm is {asked}, and must be from 1 to {MAX_CONFIRM}")
    return asked


def _buckets(request: Request) -> int:
    asked = request.options.parallelism
    if asked is not None and not 1 <= asked <= MAX_BUCKETS:
        raise UserError(f"--parallelism is {asked}, and must be from 1 to {MAX_BUCKETS}")
    return asked or request.parallelism


def _check_clauses(clauses: list[Use], streaming: Streaming, request: Request, warnings: list[str]) -> None:
    if clauses and streaming.streams:
        if not streaming.windows:
            raise QueryError(
                "a subscription cannot have SERVICE, since each event is matched at once and by itself: give the "
                "stream a window, or put the endpoint's data in a file for --data"
            )
        if any(use.dependency and use.source for use in clauses):
            raise QueryError(
                "a query with windows cannot give its values to an endpoint's own SERVICE, such as wikibase:label, "
                "since a window does not wait for a poll: bind them with a pattern of that endpoint"
            )
        if any(use.dependency for use in clauses):
            raise QueryError(
                "a query with windows cannot take the endpoint of a SERVICE from its data, since a window does not "
                "wait for a poll: list the endpoints with VALUES"
            )
        if request.options.bind == "on":
            warnings.append("--bind on is ignored, since a window does not wait for a poll")
    if request.options.confirm > 1 and not clauses:
        warnings.append("--confirm is ignored, since the query polls nothing")
    for use in clauses:
        for cause in unsteady_parts(use.pattern, use.variables):
            warnings.append(f"a clause for {use.source or 'a variable endpoint'} has {cause}")


def _used_feed(feed: Feed, query: a.Query, uses: list[Use], warnings: list[str]) -> Feed | None:
    if feed.endpoint is None and any(isinstance(use.input, Live) for use in uses):
        return feed
    is_known = query.verbatim is None and query.form != "describe"
    polled = [use for use in uses if isinstance(use.input, Clause) and use.source == feed.endpoint]
    if polled:
        wakes = {use.input.id: feeds.waking_shapes(use.pattern) if is_known else feeds.ANYTHING for use in polled}
        return replace(feed, wakes=wakes)
    warnings.append(
        f"--changes is not used, as no pattern is {'for --endpoint' if feed.endpoint else 'outside SERVICE'}"
    )
    return None


def _intervals(clauses: list[Use], request: Request, feed: Feed | None) -> dict[str, PollInterval]:
    if request.options.every is None:
        learnt = {use.input.id: PollInterval(first=request.catalog.interval(use.source)) for use in clauses}
        return learnt | dict.fromkeys(feed.wakes if feed else (), PollInterval(woken=True))
    if not (every := parse_duration(request.options.every)):
        raise UserError("--every must be at least 1ms")
    return dict.fromkeys((use.input.id for use in clauses), PollInterval(every=every))
