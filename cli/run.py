"""`run` and `explain`: queries with no service."""

import sys
from contextlib import ExitStack, closing
from typing import Annotated

import typer

from sparqlwatch.cli.console import harmless, say, write
from sparqlwatch.cli.flags import Config, EventFormat, For, KafkaPrefix, QueryFile, QueryFiles, QueryFlags, with_flags
from sparqlwatch.cli.stopping import Stopper


@with_flags(QueryFlags)
def run(
    files: QueryFiles,
    flags: QueryFlags,
    format: EventFormat = None,
    limit: For = None,
    kafka: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="For streams that are topics.")] = None,
    kafka_prefix: KafkaPrefix = None,
    config: Config = None,
) -> None:
    """Run queries on embedded Flink and print their events.

    Ends when all input has ended, after --for, or on Ctrl-C.
    """
    with Stopper() as stopper, ExitStack() as outer:
        from sparqlwatch.cli import inputs

        milliseconds, settings = inputs.duration("--for", limit), inputs.read_settings(config, kafka, kafka_prefix)
        queries, options = inputs.read_queries(files), inputs.read_options(flags, lambda: settings.kafka.prefix)

        from sparqlwatch.cli import local
        from sparqlwatch.cli.pipes import Pipes
        from sparqlwatch.cli.printer import Printer
        from sparqlwatch.jobs.embedded import EmbeddedJob
        from sparqlwatch.model import commands

        pipes = outer.enter_context(Pipes())
        options = pipes.located(options, queries, settings)
        registrations = [local.plan(query, options, settings).registration for query in queries]
        pipes.connect(registrations)
        local.check_topics(registrations, settings)
        adds = local.finite(registrations, time_passes=milliseconds is not None)
        for query, add in zip(queries, adds, strict=True):
            with query.blamed():
                commands.encode(add)
        printer = Printer(format, stopper)
        with EmbeddedJob(settings, options.parallelism or 1) as job, ExitStack() as stack:
            if sys.stderr.isatty():
                from sparqlwatch.service.frontend import flink_web_ui

                say(f"starting Flink; its web UI will be at {stack.enter_context(flink_web_ui(job.api))}")
            session = local.Session(job, adds, pipes)
            try:
                with closing(session.messages(lambda: stopper.after(milliseconds))) as messages:
                    for message in messages:
                        printer.print(message)
            finally:
                for query_id, cause in session.failures.items():
                    say(f"sparqlwatch: {query_id} failed: {cause}")
        raise typer.Exit(1 if session.failures else 0)


@with_flags(QueryFlags)
def explain(file: QueryFile, flags: QueryFlags, config: Config = None) -> None:
    """Print a query's plan: clauses, endpoints, intervals, join keys.

    Sends no request, unless choosing sources needs one.
    """
    from sparqlwatch.cli import inputs

    settings, [query] = inputs.read_settings(config), inputs.read_queries([file])
    options = inputs.read_options(flags, lambda: settings.kafka.prefix)

    from sparqlwatch.cli import local

    lines = local.plan(query, options, settings, draft=True).explain().rstrip("\n").split("\n")
    write("".join(f"{harmless(line)}\n" for line in lines).encode())
