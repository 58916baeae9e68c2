"""Past the memory limit the largest query stops with an error, and the others go on."""

import pytest

from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Limits, Settings
from sparqlwatch.operators.join.memory_watch import INTERVAL
from sparqlwatch.operators.runtime import memory
from tests.operators.test_lifecycle import LEFT, RIGHT, A, B, outline
from tests.support.pipeline import Pipeline

JOIN, PRODUCT = f"SELECT * {{ {LEFT} {RIGHT} }}", f"SELECT * {{ {LEFT} SERVICE <{B}> {{ ?t <p:b> ?y }} }}"


def rows(count, text=""):
    return lambda _: [(f"<s:{number}>", f'"{number}{text}"') for number in range(count)]


def room_for(megabytes):
    return Settings(limits=Limits(memory_bytes=memory.used() + megabytes * 2**20))


def let_time_pass(job):
    for _ in range(4):
        job.skipped += INTERVAL
        job.settle()


def test_a_cross_product_that_would_not_fit_is_refused_before_it_is_made():
    endpoints = {A: rows(2000), B: rows(1)}
    with Pipeline(room_for(300), endpoints=endpoints) as job:
        job.add("product", PRODUCT, Options(bind="off"))
        job.add("join", JOIN, Options(bind="off"))
        job.settle()
        endpoints[B] = rows(2000)
        let_time_pass(job)
        assert outline(job.events("product"))[-1] == "error"
        assert "limits.memory_bytes" in job.events("product")[-1].message
        assert job.rows("join").total() == 2000


@pytest.mark.parametrize("parallelism", [1, 2])
def test_only_the_largest_query_is_stopped(parallelism, monkeypatch):
    """Use is what the buckets hold, as the test's own objects would count otherwise."""
    monkeypatch.setattr(memory, "used", lambda: sum(memory.text_bytes.values()))
    endpoints = {A: rows(11_000), B: rows(11_000), f"{A}2": rows(11_000)}
    with Pipeline(Settings(limits=Limits(memory_bytes=3_000_000)), endpoints=endpoints, parallelism=parallelism) as job:
        job.add("growing", JOIN, Options(bind="off"))
        job.add("other", f"SELECT * {{ SERVICE <{A}2> {{ ?s <p:a> ?x }} }}")
        let_time_pass(job)
        assert {outline(job.events(name))[-1] for name in ("growing", "other")} == {"snapshot"}
        endpoints[B] = rows(11_000, "x" * 300)
        let_time_pass(job)
        assert outline(job.events("growing"))[-1] == "error"
        endpoints[f"{A}2"] = rows(11_001)
        let_time_pass(job)
        assert job.rows("other").total() == 11_001
        for name in ("growing", "other"):
            job.remove(name)
        job.settle()
        assert job.state() == memory.text_bytes == memory.largest == {}


def test_the_estimate_follows_the_rows_that_are_held():
    before = memory.used()
    held = dict.fromkeys(rows(50_000)(""), 1)
    assert 200 < (memory.used() - before) / len(held) < 400
    del held
    assert memory.used() - before < 100_000
