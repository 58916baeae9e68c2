"""`sparqlwatch bench faults`."""

import statistics
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from sparqlwatch.jobs.errors import JobError
from sparqlwatch.model.errors import UserError


def faults(
    count: Annotated[int, typer.Option("--faults", min=1, max=1000, help="How many faults, each kind in turn.")] = 9,
    seed: Annotated[int, typer.Option(help="Decides the faults and the changes.")] = 1,
    only: Annotated[list[str] | None, typer.Option(metavar="KIND", help="Only this kind; may be repeated.")] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the JSON goes.")] = Path("bench-results"),
) -> None:
    """Make parts of a deployment fail under load, and check that no event is lost, repeated or wrong."""
    import shutil

    import msgspec
    from rich.console import Console
    from rich.table import Table

    from sparqlwatch.benchmarks.faults.judge import Violation
    from sparqlwatch.benchmarks.faults.run import KINDS, Fault, run
    from sparqlwatch.service.fold import OutOfStep

    if unknown := set(only or ()) - set(KINDS):
        raise UserError(f"--only {min(unknown)}: the kinds are {', '.join(KINDS)}")
    console, folder = Console(markup=False), Path(tempfile.mkdtemp(prefix="sparqlwatch-faults-"))
    out.mkdir(parents=True, exist_ok=True)
    suffered: list[Fault] = []
    try:
        for fault in run(folder, count, seed, only or KINDS):
            suffered.append(fault)
            console.print(f"{len(suffered)}/{count}: {fault.target}; right again after {fault.recovery} s")
            (out / "faults.json").write_bytes(msgspec.json.format(msgspec.json.encode(suffered)))
    except (Violation, OutOfStep, JobError) as error:
        raise JobError(f"fault {len(suffered) + 1} of seed {seed}: {error}. The logs are in {folder}") from None
    shutil.rmtree(folder)
    table = Table("fault", "times", "median recovery (s)", "longest (s)")
    for target in sorted({fault.target for fault in suffered}):
        seconds = [fault.recovery for fault in suffered if fault.target == target]
        table.add_row(target, str(len(seconds)), f"{statistics.median(seconds):.1f}", f"{max(seconds):.1f}")
    console.print(table)
    last = suffered[-1]
    console.print(f"{last.updates} updates and {last.published} events gave {last.messages} messages, all right.")
