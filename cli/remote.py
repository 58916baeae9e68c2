"""`remove`, `list`, `tail` and `result`: clients of a running service."""

import sys
from typing import Annotated, Literal

import typer

from sparqlwatch.cli.console import harmless, has_colour, say, write
from sparqlwatch.cli.flags import EventFormat, For, QueryId, Server, Token
from sparqlwatch.cli.stopping import Stopper
from sparqlwatch.service.errors import ServiceError


def remove(
    query_ids: Annotated[list[str], typer.Argument(metavar="ID")], server: Server = None, token: Token = None
) -> None:
    """Remove queries from the service."""
    from sparqlwatch.service.client import Client

    client, missing = Client(server, token), False
    for query_id in query_ids:
        try:
            client.remove(query_id)
            say(f"removed {query_id}")
        except ServiceError as error:
            if error.status != 404:
                raise
            say(f"sparqlwatch: {error}")
            missing = True
    raise typer.Exit(2 if missing else 0)


def list_queries(format: EventFormat = None, server: Server = None, token: Token = None) -> None:
    """List the service's queries, with their states."""
    import msgspec

    from sparqlwatch.cli.tables import table
    from sparqlwatch.service.client import Client

    queries = Client(server, token).list()
    if format == "table" or (format is None and sys.stdout.isatty()):
        rows = [
            [q.id, q.state, q.kind, " ".join(q.vars), ": ".join(filter(None, (q.source, q.message)))] for q in queries
        ]
        write(table(["id", "state", "kind", "variables", "message"], rows, has_colour()).encode())
    else:
        write_document(msgspec.json.Encoder().encode_lines(queries))


def tail(
    query_id: QueryId,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Start at a time, or a duration before now.")
    ] = None,
    format: EventFormat = None,
    limit: For = None,
    server: Server = None,
    token: Token = None,
) -> None:
    """Print a query's current result, and then its events."""
    with Stopper() as stopper:
        import msgspec

        from sparqlwatch.cli.inputs import duration
        from sparqlwatch.cli.printer import Printer
        from sparqlwatch.service.client import Client

        milliseconds, printer = duration("--for", limit), Printer(format, stopper)
        events = Client(server, token).tail(query_id, since)
        stopper.after(milliseconds)
        for event in events:
            printer.print(msgspec.json.encode(event))


def result(
    query_id: QueryId,
    format: Annotated[
        Literal["table", "jsonl", "json", "csv", "tsv", "nt", "prov"] | None,
        typer.Option(help="The default is a table on a terminal, else SPARQL JSON. jsonl is one snapshot event."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="As it was at a time, or a duration before now.")
    ] = None,
    server: Server = None,
    token: Token = None,
) -> None:
    """Print a query's result."""

    from sparqlwatch.model.events import decode_event
    from sparqlwatch.service.client import Client

    chosen = format or ("table" if sys.stdout.isatty() else "json")
    document = Client(server, token).export(query_id, "snapshot" if chosen in ("table", "jsonl") else chosen, at)
    if chosen == "table":
        from sparqlwatch.cli.tables import result_table

        event = decode_event(document)
        write(result_table(event.vars, event.added, has_colour()).encode())
    else:
        write_document(document)


def write_document(document: bytes) -> None:
    """Exactly as it is, but for a final line end, and for what a terminal would obey."""
    if sys.stdout.isatty():
        lines = document.decode().replace("\r\n", "\n").split("\n")
        document = "\n".join("\t".join(map(harmless, line.split("\t"))) for line in lines).encode()
    write(document if document.endswith(b"\n") or not document else document + b"\n")
