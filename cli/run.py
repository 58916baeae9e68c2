"""`run` and `explain`: queries with no service."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparqlwatch.cli.console import harmless, say, write
from sparqlwatch.cli.flags import Config, EventFormat, For, KafkaPrefix, QueryFile, QueryFiles, QueryFlags, with_flags
from sparqlwatch.cli.stopping import Stopper
from sparqlwatch.cli.waiting import Waiting
from sparqlwatch.model.errors import UserError

if TYPE_CHECKING:
    from sparqlwatch.cli.inputs import QueryText
    from sparqlwatch.cli.printer import Printer
    from sparqlwatch.cli.resuming import Resuming
    from sparqlwatch.model.commands import Add
    from sparqlwatch.model.settings import Settings

_INTERRUPTED = 130


@with_flags(QueryFlags)
def run(
    files: QueryFiles,
    flags: QueryFlags,
    format: EventFormat = None,
    limit: For = None,
    kafka: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="For streams that are topics.")] = None,
    kafka_prefix: KafkaPrefix = None,
    config: Config = None,
    once: Annotated[bool, typer.Option("--once", help="End when each clause has answered once.")] = False,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Print only what has changed since the last run with it.")
    ] = None,
    exit_code: Annotated[
        bool, typer.Option("--exit-code", help="With --once, exit with 4 if anything changed.")
    ] = False,
) -> None:
    """Run queries on embedded Flink and print their events.

    Ends when all input has ended, after --for, or on Ctrl-C. With --once, status 3 says that an endpoint is down.
    """
    status = _INTERRUPTED if once else 0
    with Stopper() as stopper, ExitStack() as stack:
        from sparqlwatch.cli import inputs

        if exit_code and not once:
            raise UserError("--exit-code needs --once")
        milliseconds, settings = inputs.duration("--for", limit), inputs.read_settings(config, kafka, kafka_prefix)
        queries = inputs.read_queries(files)
        options = [
            inputs.read_options(inputs.with_own_options(flags, each), lambda: settings.kafka.prefix) for each in queries
        ]

        from sparqlwatch.cli import local
        from sparqlwatch.cli.pipes import Pipes
        from sparqlwatch.cli.printer import Printer
        from sparqlwatch.jobs.embedded import EmbeddedJob

        pipes = stack.enter_context(Pipes())
        adds = local.plan_all(queries, options, settings, pipes, time_passes=milliseconds is not None)
        printer, resuming = Printer(format, stopper), None
        if once or state_dir or any(each.to for each in options):
            resuming = _resume(queries, adds, settings, once, state_dir, printer, stack)
        job = stack.enter_context(EmbeddedJob(settings, max(each.parallelism or 1 for each in options)))
        if sys.stderr.isatty():
            from sparqlwatch.service.frontend import flink_web_ui

            say(f"starting Flink; its web UI will be at {stack.enter_context(flink_web_ui(job.api))}")
        waiting = stack.enter_context(Waiting("starting Flink"))

        def on_serving() -> None:
            waiting.end()
            stopper.after(milliseconds)

        session = local.Session(job, adds, pipes)
        try:
            with closing(session.messages(on_serving)) as messages:
                for message in messages:
                    waiting.end()
                    if resuming is None:
                        printer.print(message)
                    elif answered := resuming.take(message):
                        session.finish(answered, resuming.settle)
        finally:
            for query_id, cause in session.failures.items():
                say(f"sparqlwatch: {query_id} failed: {cause}")
        status = int(bool(session.failures))
        if resuming and once:
            status = int(not resuming.deliver(settings)) or status or resuming.exit_status(exit_code)
    raise typer.Exit(status)


def _resume(
    queries: "list[QueryText]",
    adds: "list[Add]",
    settings: "Settings",
    once: bool,
    state_dir: Path | None,
    printer: "Printer",
    stack: ExitStack,
) -> "Resuming":
    from sparqlwatch.cli.resuming import Resuming, check_resumable
    from sparqlwatch.service import folder
    from sparqlwatch.service.destinations.senders import check_destinations

    for query, add in zip(queries, adds, strict=True):
        with query.blamed():
            if add.registration.to and not once:
                raise UserError(
                    "`run` delivers --to a destination only with --once: for a query that stays, use `serve`"
                )
            check_resumable(add.registration, once)
    check_destinations({name for add in adds for name in add.registration.to}, settings)
    if state_dir:
        stack.enter_context(folder.claim(state_dir, "command"))
    return Resuming([add.registration for add in adds], state_dir, once, printer.print)


@with_flags(QueryFlags)
def explain(file: QueryFile, flags: QueryFlags, config: Config = None) -> None:
    """Print a query's plan: clauses, endpoints, intervals, join keys.

    Sends no request, unless choosing sources needs one.
    """
    from sparqlwatch.cli import inputs

    settings, query = inputs.read_settings(config), inputs.read_query(file)
    options = inputs.read_options(inputs.with_own_options(flags, query), lambda: settings.kafka.prefix)

    from sparqlwatch.cli import local

    lines = local.plan(query, options, settings, draft=True).explain().rstrip("\n").split("\n")
    write("".join(f"{harmless(line)}\n" for line in lines).encode())
