"""`sparqlwatch bench`, with a command for each suite.

Enters: its flags. Leaves: a run of the suite in `benchmarks`, and its report.
"""

import typer

from sparqlwatch.cli.bench.faults import faults
from sparqlwatch.cli.bench.schedule import schedule
from sparqlwatch.cli.bench.soak import soak
from sparqlwatch.cli.bench.suites import monarch, parse, skew, streams, subscriptions

app = typer.Typer(help="Replay datasets and compare with a baseline.", no_args_is_help=True, rich_markup_mode=None)
for command in (monarch, streams, subscriptions, parse, skew, schedule, faults, soak):
    app.command()(command)
