"""The loop that runs cases, and the report that it leaves."""

import json
from contextlib import contextmanager

import pytest

from sparqlwatch.benchmarks.report import Report, Section
from sparqlwatch.benchmarks.suite import START_UP, Bench, Case, Mismatch, Miss, select
from sparqlwatch.model.errors import UserError
from tests.support.service import sparqlwatch

SECTIONS = (Section("a", "How it was taken.", ("rate",)), START_UP)


def saved(report):
    return {row["case"]: row["figures"] for row in json.loads(report.path("json").read_text())["rows"]}


@pytest.mark.parametrize(
    ("error", "known"), [(Miss("too slow", {"rate": 2}), {"rate": 2}), (OSError("too slow"), {})], ids=["miss", "other"]
)
def test_a_failure_is_recorded_and_the_next_case_gets_a_new_engine(tmp_path, error, known):
    bench, log = Bench(Report("r", tmp_path, SECTIONS), tmp_path), []

    @contextmanager
    def engine():
        log.append("start")
        yield
        log.append("stop")

    def works():
        bench.engine("job", engine)
        return {"rate": 12345.6}

    def hangs():
        bench.engine("job", engine)
        raise error

    assert bench.run([Case("a/1", works), Case("a/2", hangs), Case("a/3", works)]) == ["a/2"]
    assert log == ["start", "stop", "start", "stop"]
    assert saved(bench.report)["2"] == {**known, "missed": "too slow"}
    assert "| 3 | 12,346 |  |" in bench.report.path("md").read_text()
    bench.report.plot()
    assert bench.report.path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_wrong_result_ends_the_suite_and_earlier_figures_stay(tmp_path):
    def wrong():
        raise Mismatch("a row differs")

    bench = Bench(Report("r", tmp_path, SECTIONS), tmp_path)
    with pytest.raises(Mismatch, match="a/2: a row differs"):
        bench.run([Case("a/1", lambda: {"rate": 1}), Case("a/2", wrong), Case("a/3", lambda: {"rate": 3})])
    assert saved(bench.report) == {"1": {"rate": 1}, "2": {"wrong": "a row differs"}}


@pytest.mark.parametrize(("resume", "kept"), [(True, {"1": {"rate": 1}}), (False, {})])
def test_a_partial_run_replaces_only_its_own_rows(tmp_path, resume, kept):
    first = Report("r", tmp_path, SECTIONS)
    first.add("a", "1", {"rate": 1})
    first.add("a", "2", {"rate": 2})
    second = Report("r", tmp_path, SECTIONS, resume=resume)
    second.add("a", "2", {"rate": 20})
    assert saved(second) == {**kept, "2": {"rate": 20}}
    assert all(type(figures["rate"]) is int for figures in saved(second).values())


def test_a_report_names_its_delivery_and_keeps_no_rows_of_another(tmp_path):
    first = Report("r", tmp_path, SECTIONS, delivery="at-least-once")
    first.add("a", "1", {"rate": 1})
    assert Bench(first, tmp_path).delivery == json.loads(first.path("json").read_text())["delivery"] == "at-least-once"
    assert "Delivery to Kafka is at-least-once" in first.markdown()
    assert Report("r", tmp_path, SECTIONS, delivery="at-least-once", resume=True).rows == first.rows
    assert Report("r", tmp_path, SECTIONS, delivery="exactly-once", resume=True).rows == []


@pytest.mark.parametrize(
    ("patterns", "names"),
    [([], "a/X"), (["a"], "a/X"), (["a/*"], "a/X a/Y"), (["b"], "b/X"), (["*/x"], "a/X b/X"), (["b", "a"], "a/X b/X")],
)
def test_choosing_cases(patterns, names):
    cases = [Case("a/X", dict), Case("a/Y", dict, usual=False), Case("b/X", dict, usual=False)]
    assert [case.name for case in select(cases, patterns)] == names.split()
    with pytest.raises(UserError, match="--only c: there is no such case"):
        select(cases, [*patterns, "c"])


def test_the_command_writes_its_figures_with_the_machine(tmp_path):
    done = sparqlwatch("bench", "skew", "--scale", "0.1", "--out", str(tmp_path))
    assert done.returncode == 0, done.stderr
    report = json.loads((tmp_path / "skew-quick-x0.1.json").read_text())
    figures = report["rows"][0]["figures"]
    assert figures["spread deviation %"] < figures["plain deviation %"]
    assert report["machine"]["apache-flink"].startswith("2.")
