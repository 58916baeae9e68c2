"""`sparqlwatch bench schedule`."""

from pathlib import Path
from typing import Annotated

import typer

from sparqlwatch.model.errors import UserError

_REPORT_SEED = 101
"""The hybrid was tuned on seeds 1 and 2."""


def schedule(
    trace: Annotated[
        list[Path] | None, typer.Option(metavar="FOLDER", help="A recorded trace: queries.csv and changes.csv.")
    ] = None,
    seed: Annotated[
        list[int] | None, typer.Option(min=0, help=f"A generated trace. With no trace at all: {_REPORT_SEED}.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the JSON and the plot go.")] = Path(
        "bench-results"
    ),
    feed: Annotated[bool, typer.Option("--feed", help="Compare polls that a feed wakes with the policies.")] = False,
) -> None:
    """Compare the polling policies on change traces, at three budgets."""
    import msgspec
    from rich.console import Console

    from sparqlwatch.benchmarks.schedule import compare_all, plot, table
    from sparqlwatch.benchmarks.waking import compare_waking, waking_table
    from sparqlwatch.datasets.change_traces import read_trace, seeded_trace

    traces = [*map(read_trace, trace or []), *map(seeded_trace, seed or [])] or [seeded_trace(_REPORT_SEED)]
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"cannot create {out}: {error.strerror}") from None
    console, comparisons = Console(), []
    if feed:
        with console.status("Replaying"):
            outcomes = {each.name: compare_waking(each) for each in traces}
        console.print(*(waking_table(*pair) for pair in outcomes.items()))
        (out / "waking.json").write_bytes(msgspec.json.format(msgspec.json.encode(outcomes)))
        return
    with console.status("Replaying"):
        for comparison in compare_all(traces):
            comparisons.append(comparison)
            console.print(table(comparison), "")
    (out / "schedule.json").write_bytes(msgspec.json.format(msgspec.json.encode(comparisons)))
    plot(comparisons, out / "schedule.png")
    console.print(f"Wrote {out / 'schedule.json'} and {out / 'schedule.png'}", markup=False)
