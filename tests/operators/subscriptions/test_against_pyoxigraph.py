import random

import pytest

from sparqlwatch.connectors.rdf import encode_event, split_event
from sparqlwatch.model.options import Document, Options
from tests.operators.subscriptions import workload
from tests.operators.subscriptions.rig import Rig
from tests.operators.subscriptions.workload import EX, SHAPES, STREAM
from tests.support.pipeline import Pipeline

FORMS = ("signal", "bindings", "event")


@pytest.mark.parametrize("seed", range(3))
def test_whole_split_and_repeated_events_with_crashes(seed):
    chance, rig, queries = random.Random(seed), Rig(), {}
    for number, shape in enumerate(SHAPES):
        text, plain = workload.subscription(chance, shape)
        for matching in ("osma", "csma"):
            form = FORMS[(number + seed) % 3]
            rig.add(f"{matching}{number}", text, notify=form, matching=matching, provenance=seed == 1)
            queries[f"{matching}{number}"] = form, plain
    events = [workload.random_event(chance, number) for number in range(40)]
    records = [
        r
        for e in events
        for r in (split_event(e, chance.randint(1, 2)) if chance.random() < 0.7 else [encode_event(e)])
    ]
    records += chance.sample(records, len(records) // 3)
    chance.shuffle(records)
    for start in range(0, len(records), 5):
        rig.publish(*records[start : start + 5])
        if chance.random() < 0.2:
            rig.crash()
    assert sum(workload.check(rig.matches(query), *queries[query], events) for query in queries) > 300
    rig.wait(60_000)
    assert rig.reasons() == []
    for query in queries:
        rig.remove(query)
        assert [event.kind for event in rig.events(query)].index("closed") == len(rig.events(query)) - 1
    assert rig.backend == {}


def test_a_file_through_every_stage(tmp_path):
    chance, path, queries = random.Random(7), tmp_path / "events.nq", {}
    events = [workload.random_event(chance, number) for number in range(30)]
    path.write_bytes(b"".join(map(encode_event, events)))
    with Pipeline(crashes=0.1) as job:
        for number, shape in enumerate(SHAPES[::2]):
            text, plain = workload.subscription(chance, shape)
            form, matching = FORMS[number % 3], ("osma", "csma")[number % 2]
            job.add(
                f"q{number}",
                text,
                Options(stream={STREAM: str(path)}, notify=form, matching=matching),
                close_at_end=True,
            )
            job.until_closed(f"q{number}")
            queries[f"q{number}"] = form, plain
        for query, (form, plain) in queries.items():
            workload.check(job.events(query)[:-1], form, plain, events)
            job.remove(query)
        job.settle()
        assert [[e.kind for e in job.events(query)].count("closed") for query in queries] == [1] * len(queries)
        assert job.state() == {}


def test_static_data_and_provenance():
    rig = Rig()
    data = (Document("owners.ttl", f"<{EX}n0> <{EX}owner> 'Ada' ."),)
    text = f"PREFIX : <{EX}> SELECT ?owner FROM STREAM :stream {{ GRAPH ?g {{ ?s :p ?o }} ?s :owner ?owner }}"
    rig.add("q", text, data=data, provenance=True)
    rig.publish(*(encode_event(workload.event(n, f":n{n % 2} :p 1, 2")) for n in (1, 2, 4)))
    assert [match.event for match in rig.matches("q")] == [EX + "e2", EX + "e4"]
    [entry] = rig.matches("q")[1].added
    [monomial] = entry.provenance
    assert (entry.row["owner"]["value"], entry.count, monomial.count) == ("Ada", 2, 2)
    tokens = {token.source: token for token in monomial.tokens}
    assert set(tokens) == {STREAM, "owners.ttl"}
    assert (tokens[STREAM].graph, tokens[STREAM].time) == (EX + "e4", "1970-01-01T00:00:04Z")
