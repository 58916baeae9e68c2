"""`sparqlwatch bench page`."""

import shlex
import subprocess
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sparqlwatch.cli.bench.suites import RESULTS, Aarhus, Out, Scale
from sparqlwatch.cli.console import say
from sparqlwatch.jobs.errors import JobError


def page(
    names: Annotated[list[str] | None, Argument(metavar="PART", help="The default is all of them.")] = None,
    listing: Annotated[bool, Option("--list", help="Give each part's time and command, and run none.")] = False,
    draw_only: Annotated[bool, Option("--draw-only", help="Draw the plots from the stored figures.")] = False,
    plots: Annotated[
        Path | None, Option(metavar="FOLDER", file_okay=False, help="For the page's plots. The default is --out.")
    ] = None,
    aarhus: Aarhus = None,
    scale: Scale = 1,
    out: Out = RESULTS,
) -> None:
    """Measure what docs/benchmarks.md shows, and draw its plots."""
    from sparqlwatch.benchmarks.page import choose, measured
    from sparqlwatch.benchmarks.plots import draw
    from sparqlwatch.benchmarks.served import SPARQLWATCH

    parts, unfinished = choose(names or ()), []
    if listing:
        for name, part in parts.items():
            print(f"{name}, about {part.minutes:g} min: sparqlwatch {shlex.join(part.arguments())}")
        return
    for name, part in () if draw_only else parts.items():
        # With a process for each part, none inherits the memory or the failure of another.
        command = [*SPARQLWATCH, *part.arguments(), "--scale", str(scale), "--out", str(out)]
        command += ["--aarhus", str(aarhus)] if aarhus and part.suite == "streams" else []
        say(f"Part {name}, about {part.minutes:g} min")
        began = time.monotonic()
        if subprocess.run(command, check=False).returncode:
            unfinished.append(name)
        say(f"Part {name} took {(time.monotonic() - began) / 60:.1f} min")
    drawn = draw(measured(out, scale), plots or out)
    say(f"Drew {', '.join(map(str, drawn))}" if drawn else f"{out} has no figures to draw")
    if unfinished:
        raise JobError(f"these parts have a case that was wrong or did not finish: {', '.join(unfinished)}")
