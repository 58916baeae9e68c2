"""The cases that docs/benchmarks.md shows, in parts that can be run one by one."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sparqlwatch.benchmarks.report import Figures, report_name, saved_figures
from sparqlwatch.model.errors import UserError


class Part(NamedTuple):
    """`minutes` is a rough time on two cores, and `patience` bounds each wait, in seconds."""

    suite: str
    cases: tuple[str, ...]
    minutes: float
    patience: int = 120

    def arguments(self) -> list[str]:
        """Those of `sparqlwatch`."""
        only = [word for case in self.cases for word in ("--only", case)]
        return ["bench", self.suite, "--full", "--timeout", str(self.patience), *only]


def _of(section: str, labels: str) -> tuple[str, ...]:
    return tuple(f"{section}/{label}" for label in labels.split())


PARTS = {
    "watches": Part("monarch", ("watches/10000", *_of("shapes", "1 100")), 3),
    "distinct": Part("monarch", _of("distinct", "LOW-1000 MID-ALL MID-1000 HIGH-ALL HIGH-MIN MOST-ALL MOST-MIN"), 3.5),
    "latency": Part("monarch", _of("latency", "exactly-once at-least-once"), 1),
    "files": Part("streams", _of("file", "lubm1 star triangle star-trig aarhus"), 1.5),
    "kafka": Part("streams", _of("kafka", "lubm1 star triangle star-turtle star-jsonld"), 2.5),
    "subscriptions": Part("subscriptions", (*_of("osma", "100 10000"), *_of("csma", "100 10000")), 1.5),
    "large": Part("monarch", _of("large", "join-100000 join-1000000"), 2.5, patience=300),
    "distinct-largest": Part("monarch", _of("distinct", "LEAST-ALL LOW-ALL"), 6.5, patience=180),
    "many": Part("streams", _of("many", "sensor-200-at-100 sensor-2000-at-100 threshold-200-at-100"), 2),
    "start-up": Part("start-up", _of("command", "run serve"), 1),
    "shared": Part("monarch", _of("shared", "LOW-1000 MID-1000 HIGH-MIN MOST-MIN"), 1.5),
    "provenance": Part("streams", _of("provenance", "star triangle"), 0.5),
    "bloom": Part("streams", _of("bloom", "lubm1-g4-w50000 star-g4-w50000"), 0.5),
    "scaling": Part("streams", _of("scaling", "subtasks 1-taskmanagers 2-taskmanagers"), 2.5),
}
"""The most important come first."""


def choose(names: Sequence[str]) -> dict[str, Part]:
    """With no names, all of them."""
    for name in names:
        if name not in PARTS:
            raise UserError(f"{name!r} is not a part: choose from {', '.join(PARTS)}")
    return {name: PARTS[name] for name in names or PARTS}


def measured(folder: Path, scale: float = 1) -> dict[str, Figures]:
    """The figures of the page's cases that the reports in this folder have."""
    found: dict[str, Figures] = {}
    for part in PARTS.values():
        saved = saved_figures(folder / f"{report_name(part.suite, full=True, scale=scale)}.json")
        found |= {case: saved[case] for case in part.cases if case in saved}
    return found
