"""The job collects cycles seldom, so a query that is removed must leave none."""

import pytest

from tests.query.planning.helpers import PREFIX, A, B, store
from tests.support import streams
from tests.support.pipeline import Pipeline
from tests.support.stage import cycles

JOIN = f"SERVICE <{A}> {{ ?x :p ?y }} OPTIONAL {{ SERVICE <{B}> {{ ?y :q ?z }} }}"


@pytest.mark.parametrize(
    ("text", "bind"),
    [
        (f"SELECT ?x (COUNT(?z) AS ?n) {{ {JOIN} }} GROUP BY ?x ORDER BY ?n LIMIT 1", "off"),
        (f"SELECT * {{ {JOIN} FILTER(YEAR(NOW()) < ?z) }}", "on"),
        (f"SELECT * FROM STREAM <{streams.EX}in> [RANGE 2s STEP 1s] {{ ?a ?p ?b . ?b ?q 1 }}", "off"),
        (f"SELECT * FROM STREAM <{streams.EX}in> {{ ?a ?p ?b . ?b ?q 1 }}", "off"),
    ],
)
def test_a_removed_query_leaves_no_cycle(tmp_path, text, bind):
    options = streams.over_files(tmp_path, {"in": [(1000, ":a :p :b . :b :q 1")]}, bind=bind, provenance=True)
    with cycles() as left, Pipeline(endpoints={A: store(":a :p :b ."), B: store(":b :q 9000 .")}, parallelism=2) as job:
        job.add("q", PREFIX + text, options)
        job.until(lambda: any(event.added for event in job.events("q")))
        job.remove("q")
        job.settle()
    assert not left
