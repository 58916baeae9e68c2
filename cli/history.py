"""`query`: one answer over the events that streams have kept."""

import sys
from contextlib import ExitStack
from typing import Annotated, Literal

from typer import Option

from sparqlwatch.cli.console import has_colour, write
from sparqlwatch.cli.flags import Config, KafkaPrefix, QueryFile, QueryFlags, Server, Token, with_flags
from sparqlwatch.cli.remote import write_document
from sparqlwatch.cli.stopping import Stopper
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.model.errors import UserError


@with_flags(
    QueryFlags,
    but=(
        "changes",
        "key",
        "to",
        "every",
        "confirm",
        "verbatim",
        "lateness",
        "rate",
        "sort",
        "bloom",
        "notify",
        "matching",
    ),
)
def query(
    file: QueryFile,
    flags: QueryFlags,
    format: Annotated[
        Literal["table", "json", "csv", "tsv", "nt", "prov"] | None,
        Option(help="The default is a table on a terminal, else SPARQL JSON."),
    ] = None,
    kafka: Annotated[str | None, Option(metavar="HOST:PORT", help="The default is the service's.")] = None,
    kafka_prefix: KafkaPrefix = None,
    config: Config = None,
    server: Server = None,
    token: Token = None,
) -> None:
    """Answer a query once, over the history of its streams."""
    with Stopper(), ExitStack() as stack:
        from sparqlwatch.cli import inputs, local
        from sparqlwatch.cli.pipes import Pipes
        from sparqlwatch.cli.tables import result_table
        from sparqlwatch.jobs.embedded import EmbeddedJob
        from sparqlwatch.model.events import Event, decode_event
        from sparqlwatch.model.topics import topic_of
        from sparqlwatch.service import results
        from sparqlwatch.service.client import Client
        from sparqlwatch.service.prov import to_prov

        settings, text = inputs.read_settings(config, kafka, kafka_prefix), inputs.read_query(file)
        flags = inputs.with_own_options(flags, text)
        pipes = stack.enter_context(Pipes())
        options = pipes.located(inputs.read_options(flags, lambda: settings.kafka.prefix))
        chosen = format or ("table" if sys.stdout.isatty() else "json")
        prepared = local.plan(text, options, settings, history=True)
        registration, form = prepared.registration, prepared.form
        if chosen == "nt" and form in ("select", "ask"):
            raise UserError("--format nt is for CONSTRUCT and DESCRIBE queries")
        if chosen == "prov" and not options.provenance:
            raise UserError("--format prov needs --provenance")
        if not settings.kafka.servers and any(topic_of(stream.location) for stream in registration.plan.streams):
            health = Client(server, token).health()
            settings = inputs.read_settings(config, health.kafka, kafka_prefix or health.prefix)
            # The streams' own topics are named with the service's prefix.
            options = pipes.located(inputs.read_options(flags, lambda: settings.kafka.prefix))
            registration = local.plan(text, options, settings, history=True).registration
        local.check_topics([registration], settings)

        parts: list[Event] = []
        with EmbeddedJob(settings, options.parallelism or 1) as job:
            for message in local.Session(job, local.finite([registration]), pipes).messages():
                event = decode_event(message)
                if event.state in ("stale", "error"):
                    raise JobError(": ".join(filter(None, (f"{file} has no answer", event.source, event.message))))
                if event.kind == "snapshot":
                    parts.append(event)
                    if event.last:
                        break
        entries, variables = [entry for part in parts for entry in part.added], registration.variables
        if chosen == "table":
            write(result_table(variables, entries, has_colour()).encode())
        elif chosen == "prov":
            write_document(to_prov(text.id, entries).encode())
        else:
            write_document(results.serialise(chosen, variables, results.solutions(entries), form == "ask"))
        return
    sys.exit(130)
