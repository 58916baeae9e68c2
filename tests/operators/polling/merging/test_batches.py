"""Which requests are made for which clauses, at a real server behind a proxy that can fail."""

import threading

import pytest

from sparqlwatch.connectors.sparql import client
from sparqlwatch.operators.polling.merging import constants
from sparqlwatch.operators.polling.messages import Failure
from tests.operators.polling.merging.rig import HOUR, MergingRig, set_levels
from tests.query.planning.helpers import A, prepared

WATCH = "SELECT ?v { <urn:item%d> <urn:level> ?v }"
ABOVE = "SELECT ?s { ?s <urn:level> ?v FILTER(?v > %d) }"


def watch(rig, text=WATCH, count=60, **options):
    names = [rig.add(text % number, **options) for number in range(count)]
    rig.rest()
    rig.round()
    rig.told.clear()
    return names


def add_together(rig, proxy, count):
    """The first four are asked for alone. No answer comes until the others have filled their batches."""
    added, refuse = threading.Event(), proxy.refuse
    proxy.refuse = lambda request: added.wait(30) and refuse(request)
    for number in range(count):
        rig.add(ABOVE % number)
    added.set()
    rig.rest()


def test_a_round_takes_full_batches_and_tells_only_what_changed(rig, oxigraph):
    names = watch(rig)
    set_levels(oxigraph, [99, *range(1, 60)])
    rig.crash()
    assert rig.round() == rig.report.batches == 3
    assert rig.told == {names[0]: 1}
    rig.check()


def test_the_setting_turns_it_off_also_for_stored_batches(rig):
    watch(rig)
    with MergingRig(rig.key, merge=False) as other:
        other.backend, other.time = rig.backend, rig.time
        other.rest()
        assert (other.round(), other.told) == (60, {})


def test_a_new_clause_has_no_other_polled_and_a_removal_tells_no_other(rig, oxigraph):
    names = watch(rig, count=10)
    set_levels(oxigraph, [99] * 60)
    new = rig.add(WATCH % 10)
    rig.remove(names[0])
    rig.rest()
    assert rig.told.keys() == {new, names[0]}
    assert rig.round() == 1
    rig.check()


def test_clauses_that_come_in_a_burst_wait_a_moment_to_share_their_first_poll(rig):
    polls = []
    for number in range(20):
        rig.add(WATCH % number)
        polls.append(rig.rest(waits=False))
    assert (polls, rig.round(250)) == ([1] * 8 + [0] * 12, 1)
    rig.check()
    rig.time += 5000
    rig.add(WATCH % 20)
    assert rig.rest() == 1


def test_each_clause_keeps_its_interval(rig, oxigraph):
    often = {rig.add(WATCH % number, every=1000) for number in range(10, 15)}
    watch(rig, count=5)
    set_levels(oxigraph, [99] * 60)
    assert rig.round(1000) == 1
    assert rig.told.keys() == often


def test_each_clause_keeps_its_confirm(rig, oxigraph):
    [hasty], [careful] = watch(rig, count=1), watch(rig, count=1, confirm=2)
    set_levels(oxigraph, [99])
    assert (rig.round(), rig.told) == (1, {hasty: 1})
    assert (rig.round(), rig.told) == (1, {hasty: 1, careful: 1})


def test_the_culprit_stands_alone_and_the_others_come_together_again(rig, proxy):
    names = watch(rig, count=20)
    proxy.refuse = lambda request: "<urn:item7>" in request.query and 500
    rig.round()
    assert rig.told == {names[7]: 1}
    assert [rig.round() for _ in range(4)][-1] == 2
    rig.check()
    proxy.refuse = lambda _: None
    assert [rig.round() for _ in range(4)][-1] == 1
    assert rig.told == {names[7]: 2}


def test_an_endpoint_that_is_down_splits_nothing(rig, proxy):
    names = watch(rig, count=20)
    proxy.refuse = lambda _: 500
    assert (rig.round(), len(rig.logic._batches)) == (1, 1)
    assert {rig.held[name] for name in names} == {Failure}
    proxy.refuse = lambda _: None
    rig.round()
    rig.check()


def test_a_size_that_fails_is_tried_ever_less_often(rig, proxy):
    watch(rig, count=20)
    proxy.refuse = lambda request: request.query.count("<urn:item") > 10 and 504
    for _ in range(40):
        rig.round()
    assert 2 <= rig.counters["merges_undone"] <= 7
    assert not rig.told


def test_an_answer_that_is_cut_is_split_and_not_paged(proxy, oxigraph):
    set_levels(oxigraph, range(150))
    proxy.cap = 100
    with MergingRig(proxy.url) as rig:
        watch(rig, count=150)
        rig.round()
        assert rig.counters["merges_undone"]
        assert not any("ORDER BY" in request.query for request in proxy.requests)
        rig.check()


def test_large_answers_do_not_share_a_request(rig, monkeypatch):
    monkeypatch.setattr(constants, "MOST_ROWS", 100)
    watch(rig, "SELECT * { <urn:item%d> <urn:level> ?v . ?s <urn:level> ?w }", count=4)
    assert rig.counters["merges_undone"] >= 3
    assert {rows.total() for rows in rig.held.values()} == {60}


@pytest.mark.parametrize("crashes", [False, True])
def test_filters_with_too_many_rows_go_straight_to_the_wider_request(rig, proxy, monkeypatch, crashes):
    monkeypatch.setattr(constants, "MOST_ROWS", 400)
    parsed, parse = [], client.parse
    monkeypatch.setattr(client, "parse", lambda *given: parsed.append(parse(*given)) or parsed[-1])
    add_together(rig, proxy, 4 + 40)
    merged = [request.query for request in proxy.requests if "LIMIT" in request.query]
    assert sorted("VALUES" in query for query in merged) == [False, False, True, True]
    assert max(map(len, parsed)) <= 60
    rig.check()
    rig.told.clear()
    if crashes:
        rig.crash()
    assert [rig.round() for _ in range(5)][-1] == 1
    assert "FILTER" not in proxy.requests[-1].query
    assert not rig.told


def test_too_many_rows_are_halved_if_the_wider_request_fails_too(rig, proxy, monkeypatch):
    monkeypatch.setattr(constants, "MOST_ROWS", 400)
    proxy.refuse = lambda request: "FILTER" not in request.query and "ASK" not in request.query and 504
    add_together(rig, proxy, 4 + 20)
    assert Failure not in rig.held.values()
    assert len([request for request in proxy.requests if proxy.refuse(request)]) == 1
    rig.check()


def test_pairs_with_one_wider_query_do_not_stay_out_of_a_full_batch(rig):
    for number in range(18):
        rig.add(f"SELECT ?v {{ <urn:item{number // 2}> <urn:level> ?v FILTER(?v > {number}) }}")
        rig.rest()
    assert [rig.round() for _ in range(3)][-1] == 1
    rig.check()


def test_filters_are_answered_from_one_wider_request(rig, proxy, oxigraph):
    names = watch(rig, ABOVE)
    rig.round()
    set_levels(oxigraph, [3, *range(1, 60)])
    proxy.requests.clear()
    rig.round()
    [request] = proxy.requests
    assert "FILTER" not in request.query
    assert rig.told == dict.fromkeys(names[:3], 1)
    rig.check()
    set_levels(oxigraph, [2, *range(1, 60)])
    rig.counters.clear()
    rig.round()
    assert rig.counters["changes"] == 1
    rig.check()


def test_a_filter_that_all_have_stays_in_the_wider_request(rig, proxy, oxigraph):
    text = "SELECT ?s { ?s <urn:level> ?v FILTER(?v < 50 && ?s != <urn:item1> && ?s NOT IN (<urn:item%d>, <urn:x>)) }"
    watch(rig, text, count=30)
    rig.round()
    set_levels(oxigraph, [70, *range(1, 60)])
    proxy.requests.clear()
    rig.round()
    [request] = proxy.requests
    assert request.query.endswith("FILTER(?v1 < 50 && ?v0 != <urn:item1>) } LIMIT 6882")
    rig.check()


def test_only_the_new_rows_of_a_merged_answer_are_parsed_and_dealt(rig, oxigraph, monkeypatch):
    watch(rig, count=20)
    rig.round()
    parsed, parse = [], client.parse
    monkeypatch.setattr(client, "parse", lambda *given: parsed.append(parse(*given)) or parsed[-1])
    set_levels(oxigraph, [70, *range(1, 60)])
    rig.counters.clear()
    rig.round()
    assert (sum(map(len, parsed)), rig.counters["changes"]) == (1, 1)
    rig.check()


@pytest.mark.parametrize(
    "levels", [['"x"', *range(60)], ["3.0000001e0"], [0] * 8000], ids=["a string", "a double", "size"]
)
def test_a_wider_answer_is_given_up_where_it_is_unsure_or_too_large(rig, proxy, oxigraph, levels):
    watch(rig, ABOVE, count=30)
    rig.round()
    set_levels(oxigraph, levels)
    rig.round(HOUR)
    assert rig.counters["merges_undone"] == 1
    assert "FILTER" in proxy.requests[-1].query
    rig.check()


def test_a_wider_answer_is_given_up_where_it_costs_more(rig, proxy):
    rig.cost = lambda query: 2 if "FILTER" in query else 1000
    watch(rig, ABOVE, count=20)
    for _ in range(3):
        rig.round()
    assert ["FILTER" in request.query for request in proxy.requests[-4:]] == [False, False, False, True]
    assert not rig.told


def test_a_wider_answer_is_kept_while_the_endpoint_is_slow_for_a_time(rig, proxy):
    watch(rig, ABOVE, count=20)
    rig.round()
    proxy.requests.clear()
    for cost in (1000, 1000, 1000, 1000, 2, 1000):
        rig.cost = lambda _, cost=cost: cost
        rig.round()
    assert not any("FILTER" in request.query for request in proxy.requests)


def test_a_wider_answer_is_not_held_to_the_cost_of_one_that_was_cut_short(rig, proxy, monkeypatch):
    monkeypatch.setattr(constants, "MOST_ROWS", 100)
    rig.cost = lambda query: 1000 if "VALUES" in query else 3000 if "LIMIT" in query else 2
    add_together(rig, proxy, 4 + 20)  # Their 930 rows would cost 9,300.
    rig.round()
    rig.round()
    proxy.requests.clear()
    assert [rig.round() for _ in range(5)] == [1] * 5
    assert not any("FILTER" in request.query for request in proxy.requests)


@pytest.mark.parametrize(
    "text",
    [
        "SELECT * { :a :p ?o } ORDER BY ?o LIMIT 1",
        "SELECT (SUM(?o) AS ?n) { :a :p ?o }",
        "SELECT (SAMPLE(?o) AS ?n) { :a ?p ?o } GROUP BY ?p",
        "SELECT * { :a :p ?o FILTER(RAND() < 0.5) }",
        "SELECT * { ?s :p ?o . ?o bif:contains 'a' }",
        "SELECT * { :a :p ?o . hint:Prior hint:runFirst true }",
        "SELECT (:own(?o) AS ?n) { :a :p ?o }",
        "SELECT * { ?s :p ?o MINUS { :a :p ?x } }",
        "SELECT * { ?s :p 1.0, '01'^^xsd:integer, true }",
        "SELECT * { :a :p* ?o }",
        "CONSTRUCT WHERE { :a :p ?o }",
    ],
)
def test_what_would_change_its_meaning_has_no_template(text):
    assert prepared(text, endpoint=A).registration.plan.inputs[0].template is None


def test_explain_says_what_can_be_merged():
    plan = prepared("SELECT * { :a :p ?o FILTER(?o > 5) }", endpoint=A).explain()
    assert "differ only in <urn:a> and 5, or only in a filter or projection" in plan
