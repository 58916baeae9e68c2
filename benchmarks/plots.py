"""The plots of docs/benchmarks.md: each case's speed over its baseline's, as a bar from the line of equality."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from sparqlwatch.benchmarks.page import PARTS
from sparqlwatch.benchmarks.report import Figures, spell

_FASTER, _SLOWER = "#0072b2", "#d55e00"
_MARGIN = 4
"""The axis reaches this many times past the longest bars, which leaves room for their numbers."""


class _Bar(NamedTuple):
    """A case that did not finish has no ratio."""

    label: str
    ratio: float | None


_QUERIES = {
    "watches/10000": "10,000 watches",
    "shapes/1": "500 unmergeable, 1 row",
    "shapes/100": "500 unmergeable, 100 rows",
    **{
        case: f"{count} {case.replace('/', ' ')}"
        for part, count in (("distinct-largest", 100), ("distinct", 100), ("shared", 500))
        for case in PARTS[part].cases
    },
}
_STREAMS = {
    "file/lubm1": "selective star, file",
    "file/star": "star, file",
    "file/triangle": "triangle, file",
    "file/aarhus": "Aarhus, file",
    "file/star-trig": "star, file, TriG",
    "kafka/lubm1": "selective star, Kafka",
    "kafka/star": "star, Kafka",
    "kafka/triangle": "triangle, Kafka",
    "kafka/star-turtle": "star, Kafka, Turtle",
    "kafka/star-jsonld": "star, Kafka, JSON-LD",
    "many/sensor-200-at-100": "200 sensors",
    "many/sensor-2000-at-100": "2,000 sensors",
    "many/threshold-200-at-100": "200 thresholds",
    "osma/100": "100 subscriptions, OSMA",
    "osma/10000": "10,000 subscriptions, OSMA",
    "csma/100": "100 subscriptions, CSMA",
    "csma/10000": "10,000 subscriptions, CSMA",
}


def draw(figures: Mapping[str, Figures], folder: Path) -> list[Path]:
    """Gives the files that it wrote. A case with no figures is left out, and so is a plot with no case."""
    plots = {
        "queries.png": {
            "1% of the rows change": [*_bars(figures, _QUERIES, "1% speed-up")],
            "all rows change": [*_bars(figures, _QUERIES, "all speed-up")],
        },
        "streams.png": {"windows and subscriptions": [*_bars(figures, _STREAMS, "speed-up")]},
    }
    filled = {folder / name: panels for name, panels in plots.items() if any(panels.values())}
    for path, panels in filled.items():
        folder.mkdir(parents=True, exist_ok=True)
        _save(panels, path)
    return list(filled)


def _bars(figures: Mapping[str, Figures], labels: Mapping[str, str], column: str) -> Iterator[_Bar]:
    for case, label in labels.items():
        own = figures.get(case, {})
        numbers = {name: value for name, value in own.items() if isinstance(value, int | float)}
        if "missed" in own:
            yield _Bar(label, None)
        elif column in numbers:
            yield _Bar(label, numbers[column])
            if "merged by hand s" in numbers:
                yield _Bar(f"{label}, against one query", numbers["merged by hand s"] / numbers["1% s"])
            if "merged by hand triples/s" in numbers:
                yield _Bar(f"{label}, against one query", numbers["triples/s"] / numbers["merged by hand triples/s"])


def _save(panels: Mapping[str, list[_Bar]], path: Path) -> None:
    """The panels stand side by side, with one scale and one column of labels."""
    from matplotlib.figure import Figure

    bars = [bar for panel in panels.values() for bar in panel]
    labels, ratios = list(dict.fromkeys(bar.label for bar in bars)), [1, *(bar.ratio for bar in bars if bar.ratio)]
    canvas = Figure(figsize=(9, 1.1 + 0.24 * len(labels)), layout="constrained")
    row = canvas.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, panel) in zip(row, panels.items(), strict=True):
        for label, ratio in panel:
            place, wins = labels.index(label), ratio is not None and ratio >= 1
            colour = _FASTER if wins else _SLOWER
            if ratio:
                axes.barh(place, ratio - 1, 0.7, left=1, color=colour)
            text = f" {spell(float(f'{ratio:.2g}'))} " if ratio else "did not finish "
            axes.text(ratio or 1, place, text, color=colour, fontsize=8, va="center", ha="left" if wins else "right")
        axes.axvline(1, color="black", linewidth=1)
        axes.set(title=title, xscale="log", xlim=(min(*ratios, 0.2) / _MARGIN, max(*ratios, 5) * _MARGIN))
        axes.set_yticks(range(len(labels)), labels, fontsize=9)
        axes.set_ylim(len(labels) - 0.4, -0.6)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
    canvas.supxlabel("speed of sparqlwatch over that of the baseline: left of the line it is slower", fontsize=10)
    canvas.savefig(path, dpi=100)
