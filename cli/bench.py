"""`sparqlwatch bench`: the benchmarks."""

import typer

from sparqlwatch.cli.bench_faults import faults
from sparqlwatch.cli.bench_schedule import schedule

app = typer.Typer(help="Replay datasets and compare with a baseline.", no_args_is_help=True, rich_markup_mode=None)
app.command()(schedule)
app.command()(faults)


@app.callback()
def _group() -> None:
    """Keeps `bench` a group, however few commands it has."""
