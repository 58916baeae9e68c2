"""A query that has failed costs nothing, harms no later one, and is closed only when it is removed."""

import pyoxigraph as ox
import pytest

from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Limits, Settings
from sparqlwatch.operators.runtime.stage import Stage
from tests.operators.test_lifecycle import LEFT, A, outline
from tests.support.pipeline import Pipeline, fold

PRODUCT = f"SELECT * {{ {LEFT} SERVICE <{A}> {{ ?t <p:a> ?z }} }}"


def fill(store, rows):
    store.clear()
    store.extend(ox.Quad(ox.NamedNode(f"s:{n}"), ox.NamedNode("p:a"), ox.Literal(n)) for n in range(rows))


@pytest.mark.parametrize("seed", range(5))
def test_equal_queries_fail_together_but_a_new_one_starts_afresh(seed):
    store = ox.Store()
    with Pipeline(Settings(limits=Limits(join_rows=50)), endpoints={A: store}, seed=seed, crashes=0.2) as job:
        for name in "ab":
            job.add(name, PRODUCT)
        job.settle()
        fill(store, 10)
        job.settle()
        assert {stage for stage, _ in job.state()} == {Stage.INVENTORY, Stage.REGISTER, Stage.PUBLISH}
        assert not job._endpoints.polled
        fill(store, 3)
        job.add("a", PRODUCT)
        job.settle()
        assert outline(job.events("a")) == ["snapshot", "error", "closed", "snapshot"]
        assert outline(job.events("b")) == ["snapshot", "error"]
        assert job.rows("a").total() == 9
        for name in "ab":
            job.remove(name)
        job.settle()
        assert outline(job.events("b")) == ["snapshot", "error", "closed"]
        assert job.state() == {}


@pytest.mark.parametrize("seed", range(20))
def test_a_removal_may_cross_the_failure(seed):
    store = ox.Store()
    fill(store, 10)
    with Pipeline(Settings(limits=Limits(join_rows=50)), endpoints={A: store}, seed=seed) as job:
        job.add("q", PRODUCT)
        for _ in range(seed):
            job.step()
        job.remove("q")
        job.settle()
        fold(job.events("q"))
        assert outline(job.events("q")) in (["closed"], ["error", "closed"])
        assert job.state() == {}


def test_a_join_that_grew_within_the_limit_is_rebuilt_after_a_crash():
    pattern = f"{LEFT} OPTIONAL {{ SERVICE <{A}> {{ ?t <p:a> ?z }} FILTER(?z = ?x + 1) }}"
    store = ox.Store()
    with Pipeline(Settings(limits=Limits(join_rows=100)), endpoints={A: store}) as job:
        job.add("q", f"SELECT * {{ {pattern} }}", Options(bind="off"))
        for rows in range(31):
            if rows == 30:
                job.crash()
            fill(store, rows)
            job.settle()
        assert "error" not in outline(job.events("q"))
        assert job.rows("q").total() == 30
