"""Who answers the patterns outside every SERVICE and WINDOW: streams and files, an endpoint, or a catalog's."""

from typing import Literal

from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.terms import iri
from sparqlwatch.query import algebra as a
from sparqlwatch.query.planning.files import Files
from sparqlwatch.query.planning.placement import reads_dataset
from sparqlwatch.query.planning.request import Request
from sparqlwatch.query.planning.streams import Streaming

DRAFT_ENDPOINT = iri("http://endpoint.invalid/sparql")


def choose_default(
    query: a.Query, request: Request, files: Files, streaming: Streaming, warnings: list[str]
) -> Literal["local", "endpoint", "catalog"]:
    if query.form != "describe" and not reads_dataset(query.pattern):
        return "local"

    def refuse(message: str) -> None:
        if not request.draft:
            raise QueryError(message)
        warnings.append(message)

    declares = bool(query.dataset.default or query.dataset.named)
    if streaming.live or (declares and not files.missing):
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
