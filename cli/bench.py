"""`sparqlwatch bench`: the benchmarks."""

import typer

from sparqlwatch.cli.bench_faults import faults
from sparqlwatch.cli.bench_schedule import schedule
from sparqlwatch.cli.bench_suites import monarch, parse, skew, streams, subscriptions

app = typer.Typer(help="Replay datasets and compare with a baseline.", no_args_is_help=True, rich_markup_mode=None)
for command in (monarch, streams, subscriptions, parse, skew, schedule, faults):
    app.command()(command)
