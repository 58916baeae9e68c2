"""Who answers the patterns outside every SERVICE and WINDOW: streams, files and feeds, an endpoint, or a catalog's."""

from typing import Literal

from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.terms import iri
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.features import features, is_known_feature
from sparqlwatch.query.planning.files import Files
from sparqlwatch.query.planning.placement import is_self_contained, reads_dataset
from sparqlwatch.query.planning.request import Request
from sparqlwatch.query.planning.streams import Streaming

DRAFT_ENDPOINT = iri("http://endpoint.invalid/sparql")


def choose_default(
    query: a.Query, request: Request, files: Files, streaming: Streaming, warnings: list[str]
) -> Literal["local", "endpoint", "catalog"]:
    if query.verbatim is not None:
        return "endpoint"
    endpoint = request.options.endpoint
    called = [service for service in features(query.pattern) if endpoint or is_known_feature(service)]
    is_for_endpoint = called or (endpoint and not streaming.streams and _needs_extension(query.pattern))
    if query.form != "describe" and not reads_dataset(query.pattern) and not is_for_endpoint:
        return "local"

    def refuse(message: str) -> None:
        if not request.draft:
            raise QueryError(message)
        warnings.append(message)

    declares = bool(query.dataset.default or query.dataset.named)
    is_local = (
        streaming.live or (request.options.changes is not None and not endpoint) or (declares and not files.missing)
    )
    if called and (not endpoint or is_local):
        message = f"SERVICE {called[0].endpoint} is a feature of an endpoint, and no endpoint itself: "
        if is_local or request.files or request.catalog.endpoints:
            raise QueryError(message + "move it into the SERVICE of an endpoint that has it")
        refuse(message + "give --endpoint URL, or move it into the SERVICE of an endpoint that has it")
        return "endpoint"
    if is_local:
        pass
    elif request.options.endpoint:
        if files.default and not declares:
            raise UserError(
                "both --endpoint and --data would answer the patterns outside SERVICE: leave out --endpoint, and "
                "write SERVICE <url> { ... } around the patterns that are for the endpoint"
            )
        if request.files:
            warnings.append("--data is not used, as --endpoint answers the patterns outside SERVICE")
        return "endpoint"
    elif request.catalog.endpoints and not request.files:
        return "catalog"
    elif not request.files and not (declares and streaming.streams):
        if (times := streaming.event_times(query.pattern)) and not reads_dataset(_without(query.pattern, times)):
            return "local"
        refuse(
            "nothing answers the patterns outside SERVICE"
            + (" and WINDOW" if streaming.windows else "")
            + ": give --endpoint URL, --data FILE or --catalog VOID_FILE"
            + (f". In this plan, {DRAFT_ENDPOINT} stands for the endpoint" if request.draft else "")
        )
        return "endpoint"
    for name in files.missing:
        refuse(f"no file has the graph {name} that FROM names: give --data '{name[1:-1]}=FILE'")
    return "local"


def _without(pattern: a.Pattern, triples: frozenset[a.Triple]) -> a.Pattern:
    if isinstance(pattern, a.Bgp):
        return a.Bgp(tuple(triple for triple in pattern.triples if triple not in triples))
    return t.map_children(pattern, lambda child: _without(child, triples))


def _needs_extension(pattern: a.Pattern) -> bool:
    """Whether it calls a function that only an endpoint has, and names no other endpoint."""
    parts = (e for part in t.walk(pattern) for top in t.expressions(part) for e in t.subexpressions(top))
    return any(isinstance(part, a.Call) and part.is_extension for part in parts) and is_self_contained(pattern)
