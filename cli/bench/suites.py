"""`sparqlwatch bench monarch`, `streams`, `subscriptions`, `parse` and `skew`."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sparqlwatch.cli.console import say
from sparqlwatch.cli.flags import with_flags
from sparqlwatch.jobs.errors import JobError

if TYPE_CHECKING:
    from sparqlwatch.benchmarks.report import Section
    from sparqlwatch.benchmarks.suite import Bench, Case


@dataclass(frozen=True)
class _Flags:
    full: Annotated[bool, Option("--full", help="The full size. The quick one takes about two minutes.")] = False
    only: Annotated[
        list[str] | None,
        Option(metavar="CASE", help="A section, or cases by name with * and ?. Figures of other cases are kept."),
    ] = None
    listing: Annotated[bool, Option("--list", help="Name the cases, and run none.")] = False
    scale: Annotated[float, Option(metavar="FACTOR", min=0.001, max=100, help="Multiplies every size.")] = 1
    patience: Annotated[
        float, Option("--timeout", metavar="SECONDS", min=1, help="A longer wait makes its case a recorded miss.")
    ] = 180
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the Markdown, the JSON and the plots go.")] = Path(
        "bench-results"
    )


@with_flags(_Flags)
def monarch(flags: _Flags) -> None:
    """Monitor three SPARQL endpoints, beside running each query again."""
    from sparqlwatch.benchmarks.monarch.cases import SECTIONS, cases

    _run("monarch", SECTIONS, cases, flags)


@with_flags(_Flags)
def streams(
    flags: _Flags,
    aarhus: Annotated[
        Path | None, Option(metavar="FOLDER", exists=True, file_okay=False, help="CityBench's traffic CSV files.")
    ] = None,
) -> None:
    """Slide windows over streams, beside evaluating each window afresh."""
    from sparqlwatch.benchmarks.streams.cases import SECTIONS, cases

    _run("streams", SECTIONS, lambda bench: cases(bench, aarhus), flags)


@with_flags(_Flags)
def subscriptions(flags: _Flags) -> None:
    """Match events with subscriptions, beside trying each on every event."""
    from sparqlwatch.benchmarks.subscriptions import SECTIONS, cases

    _run("subscriptions", SECTIONS, cases, flags)


@with_flags(_Flags, but=("patience",))
def parse(
    flags: _Flags,
    queries: Annotated[
        list[Path] | None, Option(metavar="FOLDER", exists=True, file_okay=False, help="More queries, as .rq files.")
    ] = None,
) -> None:
    """Parse and plan queries, beside rdflib."""
    from sparqlwatch.benchmarks.local import PARSE, parse_cases

    _run("parse", PARSE, lambda bench: parse_cases(bench, queries or ()), flags)


@with_flags(_Flags, but=("patience",))
def skew(flags: _Flags) -> None:
    """Partition a join with hot keys, beside plain hashing."""
    from sparqlwatch.benchmarks.local import SKEW, skew_cases

    _run("skew", SKEW, skew_cases, flags)


def _run(
    suite: str, sections: "tuple[Section, ...]", cases: "Callable[[Bench], Iterable[Case]]", flags: _Flags
) -> None:
    from rich.console import Console

    from sparqlwatch.benchmarks.report import Report
    from sparqlwatch.benchmarks.suite import START_UP, Bench, Mismatch, select

    name = f"{suite}-{'full' if flags.full else 'quick'}{'' if flags.scale == 1 else f'-x{flags.scale:g}'}"
    report = Report(name, flags.out, (*sections, START_UP), resume=bool(flags.only))
    console, folder = Console(markup=False, highlight=False), Path(tempfile.mkdtemp(prefix="sparqlwatch-bench-"))
    if not console.is_terminal:
        console.width = 200
    bench, keep_logs = Bench(report, folder, flags.full, flags.scale, flags.patience, say), False
    try:
        known = list(cases(bench))
        chosen = select(known, flags.only or ())
        if flags.listing:
            for case in known:
                console.print(case.name + ("" if case in chosen else "  (left out)"))
            return
        flags.out.mkdir(parents=True, exist_ok=True)
        try:
            missed = bench.run(chosen)
        except Mismatch as error:
            keep_logs = True
            raise JobError(f"WRONG RESULT in {error}. The logs are in {folder}") from None
        report.show(console)
        report.plot()
        say(f"Wrote {report.path('md')}, with JSON and plots beside it")
        if missed:
            keep_logs = True
            raise JobError(f"missed: {', '.join(missed)}. The logs are in {folder}")
    finally:
        if not keep_logs:
            shutil.rmtree(folder, ignore_errors=True)
