"""The suites that need no Flink: `bench parse` and `bench skew`."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import cycle
from pathlib import Path

from sparqlwatch.benchmarks import skew
from sparqlwatch.benchmarks.report import Figures, Section
from sparqlwatch.benchmarks.suite import Bench, Case
from sparqlwatch.connectors.text import read_text
from sparqlwatch.datasets.companies import SOURCES
from sparqlwatch.datasets.monarch import TEMPLATES
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.query.parser import parse

PARSE = (
    Section(
        "parse",
        "Queries a second in one thread, over whole passes after the first. Planning is done in full each time, without"
        " the cache of plans, and sends no request. rdflib parses and translates those queries that it can.",
        ("parse /s", "parse and plan /s", "rdflib /s"),
    ),
)
SKEW = (
    Section(
        "skew",
        "Rows with Zipf-distributed keys, the top one holding 20%, go through the partitioner, by number of buckets."
        " A bucket's load is all rows sent to it, copies and moves too. These are counts, the same on any machine.",
        ("plain deviation %", "spread deviation %"),
    ),
)


def parse_cases(bench: Bench, folders: Sequence[Path] = ()) -> Iterator[Case]:
    urls = {source: f"http://127.0.0.1/{source}" for source in SOURCES}
    yield Case("parse/monarch", partial(_parse, bench, [each.query(1, urls) for each in TEMPLATES]))
    for folder in folders:
        if not (texts := [read_text(path) for path in sorted(folder.glob("*.[rR][qQ]"))]):
            raise UserError(f"{folder} has no .rq files")
        yield Case(f"parse/{folder.resolve().name}", partial(_parse, bench, texts))


def skew_cases(bench: Bench) -> Iterator[Case]:
    for buckets in (8, 32, 128):
        measure = partial(_skew, buckets, bench.size(200_000), bench.size(10_000))
        yield Case(f"skew/{buckets}", measure, bench.full or buckets == 32)


def _parse(bench: Bench, texts: list[str]) -> Figures:
    from rdflib.plugins.sparql import prepareQuery

    @cache
    def rdflib_reads(text: str) -> bool:
        try:
            prepareQuery(text)
        except Exception:
            return False
        return True

    def plan(text: str) -> None:
        prepare("q", text, Options(), settings, parallelism=1, local=False, draft=True)

    settings, seconds, readable = Settings(), bench.scale * (3 if bench.full else 1), [*filter(rdflib_reads, texts)]
    for text in texts:
        plan(text)
    return {
        "queries": len(texts),
        "parse /s": _rate(parse, texts, seconds),
        "parse and plan /s": _rate(plan, texts, seconds),
        "rdflib reads": len(readable),
        "rdflib /s": _rate(prepareQuery, readable, seconds) if readable else None,
    }


def _rate(work: Callable[[str], object], texts: list[str], seconds: float) -> float:
    began, done = time.monotonic(), 0
    for done, text in enumerate(cycle(texts), 1):
        work(text)
        if done % len(texts) == 0 and time.monotonic() - began >= seconds:
            break
    return done / (time.monotonic() - began)


def _skew(buckets: int, rows: int, keys: int) -> Figures:
    figures: Figures = {}
    plain, spread = skew.measure(buckets, rows, keys)
    for name, balance in (("plain", plain), ("spread", spread)):
        figures[f"{name} deviation %"] = 100 * balance.deviation
        figures |= {f"{name} largest load": max(balance.loads), f"{name} rows sent": sum(balance.loads)}
    return figures | {"hot keys": spread.hot_keys}
