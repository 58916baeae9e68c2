"""The parts of `bench page`, and its plots."""

import inspect
import subprocess
from types import SimpleNamespace

import pytest

from sparqlwatch.benchmarks import start_up, subscriptions
from sparqlwatch.benchmarks.monarch import cases as monarch
from sparqlwatch.benchmarks.page import PARTS, choose, measured
from sparqlwatch.benchmarks.report import Report, report_name
from sparqlwatch.benchmarks.streams import cases as streams
from sparqlwatch.benchmarks.suite import Bench, select
from sparqlwatch.cli.bench.page import page
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.model.errors import UserError

SUITES = {"monarch": monarch, "streams": streams, "subscriptions": subscriptions, "start-up": start_up}


def test_each_part_names_cases_of_its_suite(tmp_path):
    bench = Bench(Report("r", tmp_path, ()), tmp_path, full=True)
    for part in PARTS.values():
        assert {case.name for case in select(SUITES[part.suite].cases(bench), part.cases)} == set(part.cases)
    with pytest.raises(UserError, match="'watch' is not a part: choose from watches, "):
        choose(["watch"])


def test_the_next_part_runs_after_one_that_failed_and_the_plot_is_drawn(tmp_path, monkeypatch):
    def run(command, check):
        report = Report(report_name("monarch", full=True), tmp_path, monarch.SECTIONS, resume=True)
        if failed := "distinct/LOW-ALL" in command:
            report.add("distinct", "LOW-ALL", {"missed": "too slow"})
        else:
            report.add("watches", "10000", {"1% s": 1, "1% speed-up": 4, "merged by hand s": 0.1})
            report.add("watches", "100000", {"1% speed-up": 4})
        return subprocess.CompletedProcess(command, int(failed))

    monkeypatch.setattr(inspect.getmodule(page), "subprocess", SimpleNamespace(run=run))
    with pytest.raises(JobError, match=r"did not finish: distinct-largest$"):
        page(["distinct-largest", "watches"], plots=tmp_path / "plots", out=tmp_path)
    assert set(measured(tmp_path)) == {"distinct/LOW-ALL", "watches/10000"}
    (plot,) = (tmp_path / "plots").iterdir()
    assert plot.name == "queries.png" and plot.read_bytes().startswith(b"\x89PNG")
