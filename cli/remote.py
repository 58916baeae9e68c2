"""`add`, `remove`, `list`, `tail` and `result`: clients of a running service."""

import sys
from typing import Annotated, Literal

import typer

from sparqlwatch.cli.console import harmless, has_colour, say, write
from sparqlwatch.cli.flags import EventFormat, For, QueryFiles, QueryFlags, QueryId, Server, Token, with_flags
from sparqlwatch.cli.stopping import Stopper
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.topics import DEFAULT_PREFIX
from sparqlwatch.service.errors import ServiceError

_BATCH, _BATCH_BYTES = 500, 8 * 2**20


@with_flags(QueryFlags)
def add(
    files: QueryFiles,
    flags: QueryFlags,
    query_id: Annotated[str | None, typer.Option("--id", metavar="ID", help="In place of the file's stem.")] = None,
    server: Server = None,
    token: Token = None,
) -> None:
    """Register queries with the service.

    They replace any with the same ids. The events of a stream that is given as a file are then published.
    """
    import msgspec

    from sparqlwatch.cli import inputs
    from sparqlwatch.model.locations import Source, source_of
    from sparqlwatch.service.client import Client

    queries = inputs.read_queries(files)
    options = inputs.read_options(flags, lambda: Client(server, token).health().prefix or DEFAULT_PREFIX)
    if query_id is not None:
        if len(queries) > 1:
            raise UserError("--id names one query, but several files are given")
        queries = [queries[0]._replace(id=query_id)]
    replays = {iri: place for iri, place in options.stream.items() if source_of(place) is Source.FILE}
    if replays:
        topics = {iri: place for iri, place in options.stream.items() if iri not in replays}
        options = msgspec.structs.replace(options, stream=topics, rate=None, stream_format=None, sort=False)
    client, body = Client(server, token), msgspec.to_builtins(options)
    largest = len(msgspec.json.encode(body)) + max(len(query.text) for query in queries)
    batch = max(1, min(_BATCH, _BATCH_BYTES // largest))
    outcomes = client.add_many({query.id: query.text for query in queries}, batch, **body)
    for query, outcome in zip(queries, outcomes, strict=True):
        for warning in outcome.warnings:
            say(f"{query.path}: warning: {warning}")
        if problem := outcome.problem:
            say(f"sparqlwatch: {query.describe(problem.error, problem.line, problem.column)}")
        else:
            say(f"{'added' if outcome.status == 201 else 'registered again:'} {query.id}")
    if (worst := max(outcome.status for outcome in outcomes)) >= 400:
        raise typer.Exit(1 if worst >= 500 else 2)
    if replays:
        from sparqlwatch.cli.upload import upload
        from sparqlwatch.model.inputs import Stream

        first = Stream("", "", flags.stream_format, flags.time_predicate, time_unit=flags.time_unit, sort=flags.sort)
        sources = [msgspec.structs.replace(first, iri=iri, location=place) for iri, place in replays.items()]
        upload(client, sources, rate=flags.rate)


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
    query_id: QueryId, format: EventFormat = None, limit: For = None, server: Server = None, token: Token = None
) -> None:
    """Print a query's current result, and then its events."""
    with Stopper() as stopper:
        import msgspec

        from sparqlwatch.cli.inputs import duration
        from sparqlwatch.cli.printer import Printer
        from sparqlwatch.service.client import Client

        milliseconds, printer = duration("--for", limit), Printer(format, stopper)
        events = Client(server, token).tail(query_id)
        stopper.after(milliseconds)
        for event in events:
            printer.print(msgspec.json.encode(event))


def result(
    query_id: QueryId,
    format: Annotated[
        Literal["table", "jsonl", "json", "csv", "tsv", "nt", "prov"] | None,
        typer.Option(help="The default is a table on a terminal, else SPARQL JSON. jsonl is one snapshot event."),
    ] = None,
    server: Server = None,
    token: Token = None,
) -> None:
    """Print a query's current result."""
    import msgspec

    from sparqlwatch.model.events import Event
    from sparqlwatch.service.client import Client

    chosen = format or ("table" if sys.stdout.isatty() else "json")
    document = Client(server, token).export(query_id, "snapshot" if chosen in ("table", "jsonl") else chosen)
    if chosen == "table":
        from sparqlwatch.cli.tables import result_table

        event = msgspec.json.decode(document, type=Event)
        write(result_table(event.vars, event.added, has_colour()).encode())
    else:
        write_document(document)


def write_document(document: bytes) -> None:
    """Exactly as it is, but for a final line end, and for what a terminal would obey."""
    if sys.stdout.isatty():
        lines = document.decode().replace("\r\n", "\n").split("\n")
        document = "\n".join("\t".join(map(harmless, line.split("\t"))) for line in lines).encode()
    write(document if document.endswith(b"\n") or not document else document + b"\n")
