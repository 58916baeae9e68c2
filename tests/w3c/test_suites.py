"""The W3C suites, through the planner and every stage. An excluded case that passes fails the run."""

import re
from pathlib import Path

import pytest

from sparqlwatch.model.errors import QueryError
from sparqlwatch.query.parser import parse
from tests.support import w3c
from tests.support.data import needs_data
from tests.support.pipeline import Pipeline

pytestmark = needs_data("w3c")

EXCLUDED = {}


def cases(*kinds):
    return [
        pytest.param(
            case,
            id=case.name,
            marks=[pytest.mark.xfail(reason=EXCLUDED[case.name], strict=True)] if case.name in EXCLUDED else [],
        )
        for case in w3c.cases()
        if case.kind in kinds
    ]


@pytest.mark.parametrize("case", cases("positive", "negative"))
def test_syntax(case):
    if case.kind == "positive":
        assert parse(case.text, case.query.as_uri()).form
    else:
        with pytest.raises(QueryError):
            parse(case.text, case.query.as_uri())


@pytest.mark.parametrize("case", cases("evaluation"))
def test_evaluation(case):
    with Pipeline(endpoints=case.endpoints()) as job:
        job.add("plain", case.text, case.options())
        job.add("spread", case.text, case.options(parallelism=3, provenance=True, bind="off"))
        job.settle()
        w3c.check(case, job.events("plain"))
        w3c.check(case, job.events("spread"))


def test_the_manual_gives_the_count_and_the_exclusions():
    manual = (Path(__file__).parents[2] / "docs" / "reference" / "queries.md").read_text(encoding="utf-8")
    total = len(w3c.cases())
    assert set(EXCLUDED) <= {case.name for case in w3c.cases()}
    assert len(EXCLUDED) <= 0.02 * total
    assert f"{total - len(EXCLUDED)} of the {total}" in re.sub(r"\s+", " ", manual)
    assert [name for name in EXCLUDED if f"`{name.rpartition('/')[2]}`" not in manual] == []
