import random
from math import inf

import pytest

from sparqlwatch.connectors.rdf import encode_event
from sparqlwatch.datasets import events
from sparqlwatch.model.terms import XSD
from sparqlwatch.operators.circuit.intervals import Intervals
from sparqlwatch.operators.subscriptions.facts import Facts
from sparqlwatch.operators.subscriptions.index import Index
from sparqlwatch.operators.subscriptions.needs import Need
from tests.operators.subscriptions import workload
from tests.operators.subscriptions.rig import Rig
from tests.operators.subscriptions.workload import EX, STREAM


def test_intervals_agree_with_a_scan():
    chance, index, held = random.Random(0), Intervals(), {}

    def point():
        return chance.choice([chance.randint(-5, 5), chance.uniform(-1, 1) * 10 ** chance.randint(-3, 20)])

    for number in range(600):
        held[number] = chance.choice([sorted((point(), point())), (-inf, point()), (point(), inf), (point(), point())])
        index.add(*held[number], number)
        if chance.random() < 0.4:
            gone = chance.choice(list(held))
            index.remove(*held.pop(gone), gone)
        at = point()
        assert sorted(index.containing(at)) == [n for n, (low, high) in held.items() if low <= at <= high]


def test_subscriptions_move_away_from_a_constant_that_every_event_has():
    def link(predicate):
        return (Need((None, predicate, None, None)),)

    index, facts = Index(settled=False), Facts("<e>", [("<s>", "<common>", "<o>")])
    for number in range(50):
        index.add(number, [link("<common>"), link(f"<rare{number}>")])
    assert (len(index.woken(facts)), index.matches(facts), index.woken(facts)) == (50, [], set())
    assert index.matches(Facts("<e>", [("<s>", "<common>", "<o>"), ("<s>", "<rare7>", "<o>")])) == [7]


@pytest.mark.parametrize("matching", ["osma", "csma"])
def test_only_matching_path_subscriptions_are_evaluated(matching):
    rig, generated = Rig(), list(events.events(200, 20, matching=0.2))
    for number in range(20):
        rig.add(f"q{number}", events.subscription(number, stream=STREAM), matching=matching)
    rig.publish(*(event.text.encode() for event in generated))
    expected = {(event.subscription, event.name) for event in generated if event.subscription is not None}
    assert {(number, match.event) for number in range(20) for match in rig.matches(f"q{number}")} == expected
    assert rig.counters["subscription_evaluations"] == len(expected)


@pytest.mark.parametrize(
    ("pattern", "value"),
    [
        ("?s a :T ; :v ?v FILTER(?v >= {n}0 && ?v < {n}9)", "75.5"),
        ("?s a :T ; :v ?v OPTIONAL {{ ?s :w ?w }} FILTER({n} = ?v)", "7e0"),
        ("?s a :T ; :v ?v FILTER(?v IN (:k{n}, 'k{n}'))", "'k7'"),
        ("{{ ?s :v :k{n} }} UNION {{ ?s :w :k{n} }} ?s a :T", ":k7"),
    ],
)
def test_constants_and_ranges_spare_the_other_subscriptions(pattern, value):
    rig = Rig()
    for n in range(1, 12):
        rig.add(f"q{n}", f"PREFIX : <{EX}> SELECT ?s FROM STREAM :stream {{ {pattern.format(n=n)} }}")
    rig.publish(encode_event(workload.event(1, f":a a :T ; :v {value}")))
    assert (len(rig.matches("q7")), rig.counters["subscription_evaluations"]) == (1, 1)


@pytest.mark.parametrize(
    ("condition", "value"),
    [
        ("?v >= 16777217", '"16777216"^^xsd:float'),
        ("?v = 0.1", '"0.1"^^xsd:float'),
        ("?v > 1e300", '"INF"^^xsd:double'),
    ],
)
def test_ranges_allow_for_numeric_promotion(condition, value):
    rig = Rig()
    rig.add("q", f"SELECT * FROM STREAM <{STREAM}> {{ ?s ?p ?v FILTER({condition}) }}")
    text, kind = value.split("^^xsd:")
    rig.publish(encode_event(workload.event(1, f":a :v {text}^^<{XSD}{kind}>")))
    assert len(rig.matches("q")) == 1
