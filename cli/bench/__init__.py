"""`sparqlwatch bench`, with a command for each suite.

Enters: its flags. Leaves: a run of the suite in `benchmarks`, and its report.
"""

import typer

from sparqlwatch.cli.bench.faults import faults
from sparqlwatch.cli.bench.page import page
from sparqlwatch.cli.bench.schedule import schedule
from sparqlwatch.cli.bench.soak import soak
from sparqlwatch.cli.bench.suites import monarch, parse, skew, start_up, streams, subscriptions

app = typer.Typer(help="Replay datasets and compare with a baseline.", no_args_is_help=True, rich_markup_mode=None)
for command in (page, monarch, streams, subscriptions, start_up, parse, skew, schedule, faults, soak):
    app.command()(command)
