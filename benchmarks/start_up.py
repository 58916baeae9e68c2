"""The cases of `bench start-up`."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

from sparqlwatch.benchmarks.report import Figures, Section
from sparqlwatch.benchmarks.served import SPARQLWATCH, Served
from sparqlwatch.benchmarks.suite import Bench, Case, Miss

SECTIONS = (
    Section(
        "command",
        "Wall-clock seconds from the start of the process: of `run` over one triple, to its end, and of `serve` on a"
        " new folder, until it serves.",
        ("median s",),
    ),
)


def cases(bench: Bench) -> Iterator[Case]:
    for name, start in (("run", _run), ("serve", _serve)):
        yield Case(f"command/{name}", partial(_measure, bench, start))


def _measure(bench: Bench, start: Callable[[Bench], float]) -> Figures:
    seconds = [start(bench) for _ in range(bench.size(1, 3))]
    return {"starts": len(seconds), "median s": median(seconds), "longest s": max(seconds)}


def _run(bench: Bench) -> float:
    (query := bench.folder / "all.rq").write_text("SELECT * { ?s ?p ?o }")
    (data := bench.folder / "one.nt").write_text("<urn:s> <urn:p> <urn:o> .\n")
    command = [*SPARQLWATCH, "run", str(query), "--data", str(data)]
    began = time.monotonic()
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=bench.patience, check=False)
    except subprocess.TimeoutExpired:
        raise Miss(f"`run` did not end in {bench.patience:.0f} s") from None
    if done.returncode or "urn:o" not in done.stdout:
        raise Miss(f"`run` failed: {done.stderr[-280:]}")
    return time.monotonic() - began


def _serve(bench: Bench) -> float:
    began = time.monotonic()
    with Served(Path(tempfile.mkdtemp(dir=bench.folder)), "--delivery", bench.delivery):
        return time.monotonic() - began
