"""The figures of a suite, as tables in the terminal and in Markdown, as JSON and as plots."""

import os
import platform
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import msgspec
import psutil
from msgspec import Struct
from rich import box
from rich.console import Console
from rich.table import Table

from sparqlwatch.jobs.java import java_home
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.times import format_instant

Figure: TypeAlias = int | float | str | None
Figures: TypeAlias = dict[str, Figure]
Delivery: TypeAlias = Literal["exactly-once", "at-least-once"]

DEFAULT_DELIVERY = KafkaSettings().delivery
_PACKAGES = ("sparqlwatch", "apache-flink", "kafka-python", "pyoxigraph", "oxigraph")


class Section(NamedTuple):
    """One table. `note` says how its figures were taken, and `plotted` names the columns of its plot."""

    name: str
    note: str
    plotted: tuple[str, ...] = ()


class Row(Struct):
    section: str
    case: str
    time: str
    figures: Figures


class _Saved(Struct):
    suite: str
    machine: dict[str, str]
    notes: dict[str, str]
    rows: list[Row]
    delivery: Delivery | None = None


def report_name(suite: str, *, full: bool, scale: float = 1, delivery: Delivery = DEFAULT_DELIVERY) -> str:
    """Figures that cannot be compared go to different files."""
    name = f"{suite}-{'full' if full else 'quick'}{'' if scale == 1 else f'-x{scale:g}'}"
    return name if delivery == DEFAULT_DELIVERY else f"{name}-{delivery}"


def saved_figures(path: Path) -> dict[str, Figures]:
    """Those of a report's JSON file, by `section/case`."""
    saved = _read(path)
    return {f"{row.section}/{row.case}": row.figures for row in saved.rows} if saved else {}


def _read(path: Path) -> _Saved | None:
    with suppress(FileNotFoundError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=_Saved)
    return None


def machine() -> dict[str, str]:
    return {
        "processor": _field(Path("/proc/cpuinfo"), "model name") or platform.machine(),
        "cores": str(os.cpu_count()),
        "memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "system": f"{platform.system()} {platform.release()}",
        "python": platform.python_version(),
        "java": _field(java_home() / "release", "JAVA_VERSION="),
        **{package: version(package) for package in _PACKAGES},
    }


class Report:
    """Saved after each row. With `resume`, it keeps the rows that an earlier run left, on this machine and with this
    `delivery`. A suite that has no Kafka has no delivery."""

    def __init__(
        self,
        name: str,
        folder: Path,
        sections: tuple[Section, ...],
        *,
        delivery: Delivery | None = None,
        resume: bool = False,
    ) -> None:
        self.name, self._folder, self._sections, self.delivery = name, folder, sections, delivery
        self._machine = machine()
        saved = _read(self.path("json")) if resume else None
        self.rows = saved.rows if saved and (saved.machine, saved.delivery) == (self._machine, delivery) else []

    def path(self, extension: str) -> Path:
        return self._folder / f"{self.name}.{extension}"

    def add(self, section: str, case: str, figures: Figures) -> None:
        row = Row(section, case, format_instant(int(time.time()) * 1000), figures)
        self.rows = list({(each.section, each.case): each for each in [*self.rows, row]}.values())
        notes = {section.name: section.note for section, _ in self._filled()}
        saved = _Saved(self.name, self._machine, notes, self.rows, self.delivery)
        self._folder.mkdir(parents=True, exist_ok=True)
        self.path("json").write_bytes(msgspec.json.format(msgspec.json.encode(saved)))
        self.path("md").write_text(self.markdown(), encoding="utf-8")

    def markdown(self) -> str:
        lines = [f"# {self.name}", "", ", ".join(f"{name}: {value}" for name, value in self._machine.items())]
        if self.delivery:
            lines += ["", f"Delivery to Kafka is {self.delivery}, unless a case names another."]
        for section, rows in self._filled():
            header, *body = _grid(rows)
            lines += ["", f"## {section.name}", "", section.note, ""]
            for cells in (header, ["---", *["--:"] * (len(header) - 1)], *body):
                lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
        return "\n".join(lines) + "\n"

    def show(self, console: Console) -> None:
        for section, rows in self._filled():
            header, *body = _grid(rows)
            table = Table(title=section.name, title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True)
            for number, name in enumerate(header):
                table.add_column(name, justify="right" if number else "left", overflow="fold")
            for cells in body:
                table.add_row(*cells)
            console.print(table, section.note, "", sep="\n")

    def plot(self) -> None:
        """A bar for each case and plotted column, on a logarithmic scale."""
        from matplotlib.figure import Figure as Canvas

        for section, rows in self._filled():
            bars = {
                column: [
                    (place, value)
                    for place, row in enumerate(rows)
                    if isinstance(value := row.figures.get(column), int | float) and value > 0
                ]
                for column in section.plotted
            }
            if not (bars := {column: found for column, found in bars.items() if found}):
                continue
            canvas = Canvas(figsize=(8, 1.6 + 0.25 * len(rows) * len(bars)), layout="constrained")
            axes, height = canvas.subplots(), 0.8 / len(bars)
            for number, (column, found) in enumerate(bars.items()):
                places = [place - 0.4 + (number + 0.5) * height for place, _ in found]
                drawn = axes.barh(places, [value for _, value in found], height, label=column, log=True)
                axes.bar_label(drawn, [spell(value) for _, value in found], padding=2, fontsize=8)
            axes.set_yticks(range(len(rows)), [row.case for row in rows])
            axes.invert_yaxis()
            axes.margins(x=0.15)
            axes.set_title(f"{self.name}: {section.name}")
            canvas.legend(loc="outside lower center", ncols=len(bars))
            canvas.savefig(self.path(f"{section.name}.png"), dpi=120)

    def _filled(self) -> list[tuple[Section, list[Row]]]:
        tables = [(each, [row for row in self.rows if row.section == each.name]) for each in self._sections]
        return [(section, rows) for section, rows in tables if rows]


def spell(figure: Figure) -> str:
    if figure is None or isinstance(figure, str):
        return figure or ""
    return f"{figure:,.0f}" if isinstance(figure, int) or abs(figure) >= 100 else f"{figure:.3g}"


def _grid(rows: list[Row]) -> list[list[str]]:
    columns = list(dict.fromkeys(column for row in rows for column in row.figures))
    return [["case", *columns], *([row.case, *(spell(row.figures.get(name)) for name in columns)] for row in rows)]


def _field(path: Path, name: str) -> str:
    with suppress(OSError):
        for line in path.read_text().splitlines():
            if line.startswith(name):
                return line.removeprefix(name).strip('\t :"')
    return ""
