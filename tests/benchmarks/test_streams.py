"""The baselines of `bench streams` and `bench subscriptions` against the stages' own logic."""

from collections import Counter

import pytest

from sparqlwatch.benchmarks import answers, subscriptions
from sparqlwatch.benchmarks.streams import baselines, logic, sensors
from sparqlwatch.benchmarks.streams.workload import QUERIES, TRAFFIC, aarhus_stream, lubm_stream
from sparqlwatch.benchmarks.suite import Mismatch
from sparqlwatch.operators.runtime.stage import Stage
from tests.support.data import DATA, needs_data

TRACED = {"provenance": True}


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    return lubm_stream(20_000, tmp_path_factory.mktemp("lubm"))


@pytest.mark.parametrize("name", QUERIES)
def test_the_baseline_and_the_stages_agree_and_a_lost_row_is_found(stream, name):
    query = QUERIES[name]._replace(range=15_000)
    last = query.ends(stream)[-1]
    baseline, (profile, traced) = baselines.oxigraph(stream, query), logic.profile(stream, query, 60, {}, TRACED)
    changes = profile.changes()
    baselines.require_same(traced.changes(), baseline.changes)
    baselines.require_same(changes, baseline.changes)
    baselines.require_window(changes, stream, query, last)
    assert profile.seconds[Stage.JOIN] > 0

    changes[last].popitem()
    with pytest.raises(Mismatch, match="1 rows differ"):
        baselines.require_same(changes, baseline.changes)
    with pytest.raises(Mismatch, match="1 rows differ"):
        baselines.require_window(changes, stream, query, last)


@needs_data
def test_they_agree_on_the_aarhus_readings(tmp_path):
    lines = (DATA / "aarhus" / "AarhusTrafficData182955.stream").read_text().splitlines(keepends=True)
    (tmp_path / "Traffic.csv").write_text("".join(lines[:100]))
    stream = aarhus_stream(tmp_path, 80, tmp_path)
    baseline = baselines.oxigraph(stream, TRAFFIC)
    baselines.require_same(logic.profile(stream, TRAFFIC, 60, {})[0].changes(), baseline.changes)
    assert baselines.changed_rows(baseline.changes) > 20


def test_numbers_that_tsv_abbreviates_get_their_datatypes():
    (row,) = answers.from_lines(b"?a\t?b\t?c\t?d", Counter([b'-1\t\t1.5e0\t"1"']))
    xsd = "http://www.w3.org/2001/XMLSchema#"
    assert dict(row) == {"a": f'"-1"^^<{xsd}integer>', "c": f'"1.5e0"^^<{xsd}double>', "d": '"1"'}


def test_the_subscription_baseline_finds_the_planted_matches():
    published = subscriptions.workload(50, 5, seed=1)
    assert len({event.name for event in published}) == 50
    assert published[-1].subscription is not None
    for event in published:
        found = [dict(row)["subscription"] for row in subscriptions.evaluate(event, range(5)).elements()]
        assert found == ([] if event.subscription is None else [f"s{event.subscription}"])
    parts = subscriptions.records(published, "csma")
    assert len(set(parts)) == 250
    assert all(published[-1].name.encode() in part for part in parts[-5:])


@pytest.mark.parametrize("kind", ["sensor", "threshold"])
def test_the_queries_on_readings_differ_and_each_has_a_row_in_the_last_window(tmp_path, kind):
    stream, queries = sensors.readings(5, 100, 2, tmp_path), sensors.queries(kind, 5)
    runs = baselines.oxigraph_each(stream, queries)
    assert len({baselines.changed_rows(run.changes) for run in runs}) > 2
    assert all(run.changes[queries[0].ends(stream)[-1]] for run in runs)
    baselines.require_same(logic.profile(stream, queries[3], 60, {})[0].changes(), runs[3].changes)
