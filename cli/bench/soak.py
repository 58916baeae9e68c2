"""`sparqlwatch bench soak`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from sparqlwatch.jobs.errors import JobError


def soak(
    duration: Annotated[str, typer.Option("--for", metavar="DURATION", help="How long the churn lasts.")] = "1h",
    seed: Annotated[int, typer.Option(help="Decides the changes.")] = 1,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the JSON goes.")] = Path("bench-results"),
) -> None:
    """Churn queries, changes and readers, and give the slope of all that might grow."""
    import shutil

    import msgspec
    from rich.console import Console
    from rich.table import Table

    from sparqlwatch.benchmarks.soak.run import run
    from sparqlwatch.cli import inputs
    from sparqlwatch.cli.console import say

    seconds = (inputs.duration("--for", duration) or 0) / 1000
    out.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="sparqlwatch-soak-"))
    try:
        found = run(folder, seconds, seed, say)
    except JobError as error:
        raise JobError(f"{error}. The logs are in {folder}") from None
    shutil.rmtree(folder)
    (out / "soak.json").write_bytes(msgspec.json.format(msgspec.json.encode(found)))
    console, table = Console(markup=False), Table("after the warm-up", "mean", "slope an hour", "scatter", "")
    for name, each in found.slopes.items():
        table.add_row(
            name,
            f"{each.mean:,.1f}",
            f"{each.per_hour:+,.1f}",
            f"{each.scatter:,.1f}",
            "flat" if each.flat else "grows",
        )
    console.print(table)
    costs = {
        "At rest": found.at_rest,
        "With one changing row": found.one_row,
        f"With one changing row among {found.large_rows:,}": found.large_state,
    }
    for label, cost in costs.items():
        console.print(
            f"{label}: {cost.percent_of_a_core:.1f}% of a core, {cost.written_mb_a_minute:.1f} MB written a minute."
        )
