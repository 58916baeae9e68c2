"""`sparqlwatch bench monarch`, `streams`, `subscriptions`, `start-up`, `parse` and `skew`."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from sparqlwatch.cli.console import say
from sparqlwatch.cli.flags import with_flags
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.model.settings import KafkaSettings

if TYPE_CHECKING:
    from sparqlwatch.benchmarks.report import Section
    from sparqlwatch.benchmarks.suite import Bench, Case

Scale = Annotated[float, Option(metavar="FACTOR", min=0.001, max=100, help="Multiplies every size.")]
Out = Annotated[Path, Option(metavar="FOLDER", help="Where the Markdown, the JSON and the plots go.")]
Aarhus = Annotated[
    Path | None, Option(metavar="FOLDER", exists=True, file_okay=False, help="CityBench's traffic CSV files.")
]
RESULTS = Path("bench-results")


@dataclass(frozen=True)
class _Flags:
    full: Annotated[bool, Option("--full", help="The full size. The quick one takes about two minutes.")] = False
    only: Annotated[
        list[str] | None,
        Option(metavar="CASE", help="A section, or cases by name with * and ?. Figures of other cases are kept."),
    ] = None
    listing: Annotated[bool, Option("--list", help="Name the cases, and run none.")] = False
    scale: Scale = 1
    patience: Annotated[
        float, Option("--timeout", metavar="SECONDS", min=1, help="A longer wait makes its case a recorded miss.")
    ] = 180
    delivery: Annotated[Literal["exactly-once", "at-least-once"], Option(help="Of the events that go to Kafka.")] = (
        KafkaSettings().delivery
    )
    out: Out = RESULTS


@with_flags(_Flags)
def monarch(flags: _Flags) -> None:
    """Monitor three SPARQL endpoints, beside running each query again."""
    from sparqlwatch.benchmarks.monarch.cases import SECTIONS, cases

    _run("monarch", SECTIONS, cases, flags)


@with_flags(_Flags)
def streams(flags: _Flags, aarhus: Aarhus = None) -> None:
    """Slide windows over streams, beside evaluating each window afresh."""
    from sparqlwatch.benchmarks.streams.cases import SECTIONS, cases

    _run("streams", SECTIONS, lambda bench: cases(bench, aarhus), flags)


@with_flags(_Flags)
def subscriptions(flags: _Flags) -> None:
    """Match events with subscriptions, beside an index in front of pyoxigraph."""
    from sparqlwatch.benchmarks.subscriptions import SECTIONS, cases

    _run("subscriptions", SECTIONS, cases, flags)


@with_flags(_Flags)
def start_up(flags: _Flags) -> None:
    """Time the start of `run` and of `serve`."""
    from sparqlwatch.benchmarks.start_up import SECTIONS, cases

    _run("start-up", SECTIONS, cases, flags)


@with_flags(_Flags, but=("patience", "delivery"))
def parse(
    flags: _Flags,
    queries: Annotated[
        list[Path] | None, Option(metavar="FOLDER", exists=True, file_okay=False, help="More queries, as .rq files.")
    ] = None,
) -> None:
    """Parse and plan queries, beside rdflib."""
    from sparqlwatch.benchmarks.local import PARSE, parse_cases

    _run("parse", PARSE, lambda bench: parse_cases(bench, queries or ()), flags, kafka=False)


@with_flags(_Flags, but=("patience", "delivery"))
def skew(flags: _Flags) -> None:
    """Partition a join with hot keys, beside plain hashing."""
    from sparqlwatch.benchmarks.local import SKEW, skew_cases

    _run("skew", SKEW, skew_cases, flags, kafka=False)


def _run(
    suite: str,
    sections: "tuple[Section, ...]",
    cases: "Callable[[Bench], Iterable[Case]]",
    flags: _Flags,
    *,
    kafka: bool = True,
) -> None:
    from rich.console import Console

    from sparqlwatch.benchmarks.report import Report, report_name
    from sparqlwatch.benchmarks.suite import START_UP, Bench, Mismatch, select

    name = report_name(suite, full=flags.full, scale=flags.scale, delivery=flags.delivery)
    delivery = flags.delivery if kafka else None
    report = Report(name, flags.out, (*sections, START_UP), delivery=delivery, resume=bool(flags.only))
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
