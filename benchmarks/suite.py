"""What all suites share: their cases, the choice among them, and the loop that runs them."""

import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from sparqlwatch.benchmarks.report import DEFAULT_DELIVERY, Delivery, Figures, Report, Section, spell
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.model.errors import UserError

_Engine = TypeVar("_Engine")

START_UP = Section(
    "start-up", "From the start of the process to a job that serves, with its warm-up. No other figure includes it."
)


class Miss(JobError):
    """A case did not finish. That is recorded, and the suite goes on."""

    def __init__(self, message: str, figures: Figures | None = None) -> None:
        """`figures` are those that it had by then."""
        super().__init__(message)
        self.figures = figures or {}


class Mismatch(Exception):
    """sparqlwatch and its judge disagree. That ends the suite."""


class Case(NamedTuple):
    """`name` is `section/label`. A case that is not `usual` runs only when it is asked for."""

    name: str
    measure: Callable[[], Figures]
    usual: bool = True


@dataclass
class Bench:
    """One run of a suite. `folder` is for scratch files, and `patience` bounds each wait, in seconds."""

    report: Report
    folder: Path
    full: bool = False
    scale: float = 1
    patience: float = 180
    say: Callable[[str], None] = lambda message: None
    cleanup: ExitStack = field(default_factory=ExitStack)
    _running: ExitStack = field(default_factory=ExitStack)
    _engine: tuple[str, Any] | None = None

    @property
    def delivery(self) -> Delivery:
        return self.report.delivery or DEFAULT_DELIVERY

    def size(self, quick: int, full: int | None = None) -> int:
        return max(1, round((full if self.full and full else quick) * self.scale))

    def engine(self, name: str, start: Callable[[], AbstractContextManager[_Engine]]) -> _Engine:
        """The job or service of this name. Cases share it until one asks for another, so only one ever runs."""
        if self._engine is None or self._engine[0] != name:
            self.stop_engine()
            self.say(f"  starting {name}")
            began = time.monotonic()
            self._engine = name, self._running.enter_context(start())
            self.report.add(START_UP.name, name, {"seconds": time.monotonic() - began})
        return cast(_Engine, self._engine[1])

    def stop_engine(self) -> None:
        self._engine = None
        self._running.close()

    def run(self, cases: Sequence[Case]) -> list[str]:
        """Gives the names of the cases that were missed."""
        missed = []
        with self.cleanup, self._running:
            for number, case in enumerate(cases, 1):
                self.say(f"[{number}/{len(cases)}] {case.name}")
                section, _, label = case.name.partition("/")
                began = time.monotonic()
                try:
                    figures = case.measure()
                except Mismatch as error:
                    self.report.add(section, label, {"wrong": str(error)})
                    raise Mismatch(f"{case.name}: {error}") from None
                except UserError:
                    raise
                except Exception as error:
                    if not isinstance(error, JobError):
                        self.say(traceback.format_exc())
                    figures = error.figures if isinstance(error, Miss) else {}
                    figures |= {"missed": " ".join(str(error).split())[:300] or repr(error)}
                    self.stop_engine()
                    missed.append(case.name)
                self.report.add(section, label, figures)
                summary = "; ".join(f"{name} {spell(value)}" for name, value in figures.items() if value is not None)
                self.say(f"  {summary} (the case took {time.monotonic() - began:.0f} s)")
        return missed


def select(cases: Iterable[Case], patterns: Sequence[str]) -> list[Case]:
    """A pattern is a section, or a case's name with wildcards. A section stands for its usual cases, if it has any."""
    known = list(cases)
    if not patterns:
        return [case for case in known if case.usual]
    chosen: set[str] = set()
    for pattern in map(str.lower, patterns):
        section = [case for case in known if case.name.startswith(f"{pattern}/")]
        found = [case for case in section if case.usual] or section
        found = found or [case for case in known if fnmatchcase(case.name.lower(), pattern)]
        if not found:
            raise UserError(f"--only {pattern}: there is no such case; --list shows them")
        chosen.update(case.name for case in found)
    return [case for case in known if case.name in chosen]
