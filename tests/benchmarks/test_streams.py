"""The baselines of `bench streams` and `bench subscriptions` against the stages' own logic."""

from collections import Counter

import pytest
from pyoxigraph import RdfFormat, Store

from sparqlwatch.benchmarks import answers, subscriptions
from sparqlwatch.benchmarks.streams import baselines, logic, sensors
from sparqlwatch.benchmarks.streams.workload import QUERIES, TRAFFIC, aarhus_stream, lubm_stream
from sparqlwatch.benchmarks.suite import Mismatch
from sparqlwatch.datasets import events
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


@needs_data("aarhus")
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


@pytest.mark.parametrize("syntax", ["turtle", "jsonld"])
def test_the_baseline_gives_the_same_changes_from_another_syntax(stream, syntax):
    short, query = stream._replace(events=stream.events[-6:]), QUERIES["star"]._replace(range=2000)
    storing_all = baselines.oxigraph(short, query._replace(reads=()))
    assert baselines.changed_rows(storing_all.changes)
    baselines.require_same(baselines.oxigraph(short.written_as(syntax), query).changes, storing_all.changes)


@pytest.mark.parametrize(("matching", "count"), [("osma", 130), ("csma", 650)])
def test_the_subscription_baseline_finds_what_trying_each_subscription_finds(matching, count):
    published, store, expected = subscriptions.workload(130, 5, seed=1), Store(), Counter()
    store.load("".join(event.text for event in published), RdfFormat.N_QUADS)
    for number in range(5):
        rows = answers.from_lines(*answers.ask(store, events.subscription(number, stream=None)))
        expected.update(row | {("subscription", f"s{number}")} for row in rows.elements())
    planted = {f"<{event.name}>": f"s{event.subscription}" for event in published if event.subscription is not None}
    assert {dict(row)["g"]: dict(row)["subscription"] for row in expected} == planted

    records = subscriptions.records(published, matching)
    assert len(set(records)) == count
    assert published[-1].subscription is not None and published[-1].name.encode() in records[-1]
    assert subscriptions.Baseline(5).match(records, matching)[1] == expected


@pytest.mark.parametrize("kind", ["sensor", "threshold"])
def test_the_queries_on_readings_differ_and_each_has_a_row_in_the_last_window(tmp_path, kind):
    stream, queries = sensors.readings(5, 100, 2, tmp_path), sensors.queries(kind, 5)
    runs = baselines.oxigraph_each(stream, queries)
    assert len({baselines.changed_rows(run.changes) for run in runs}) > 2
    assert all(run.changes[queries[0].ends(stream)[-1]] for run in runs)
    baselines.require_same(logic.profile(stream, queries[3], 60, {})[0].changes(), runs[3].changes)
    merged = baselines.oxigraph(stream, sensors.merged(kind, 5)).changes
    for end, rows in merged.items():
        assert {dict(row)["o"] for row in rows} == {dict(row)["o"] for run in runs for row in run.changes[end]}
