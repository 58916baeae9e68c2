"""The `sparqlwatch` program. Commands import what is heavy only when they run, so help and mistakes are quick."""

import sys
from typing import Annotated

import typer

from sparqlwatch.cli import add, bench, demo, history, publish, remote, run, serve
from sparqlwatch.cli.console import discard_output, say, show_logs
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.model.errors import UserError
from sparqlwatch.service.errors import ServiceError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (demo.demo, run.run, run.explain, serve.serve, add.add, remote.remove):
    app.command()(command)
app.command("list")(remote.list_queries)
for command in (remote.tail, remote.result, publish.publish, history.query):
    app.command()(command)
app.add_typer(bench.app, name="bench")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sparqlwatch {version('sparqlwatch')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Register a SPARQL query once and receive what changes in its result, and why."""


def main() -> None:
    """Status 2 is a user's mistake, and status 1 a failure of the machinery."""
    show_logs()
    try:
        app(prog_name="sparqlwatch")
    except (UserError, ServiceError, JobError) as error:
        say(f"sparqlwatch: {error}")
        failed = isinstance(error, JobError) or (isinstance(error, ServiceError) and error.status >= 500)
        sys.exit(1 if failed else 2)
    except BrokenPipeError:
        discard_output()
    except OSError as error:
        say(f"sparqlwatch: {error}")
        sys.exit(1)


if __name__ == "__main__":
    main()
