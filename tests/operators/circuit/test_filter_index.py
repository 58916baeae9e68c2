"""Many filters on one table: a change visits those that it may pass, and none misses a row."""

import random
from collections import Counter

import pytest

from sparqlwatch.model import nodes as n
from sparqlwatch.model.rows import consolidate
from sparqlwatch.model.settings import Limits
from sparqlwatch.model.terms import XSD
from sparqlwatch.operators.circuit import Circuit
from sparqlwatch.operators.expressions import compile_condition
from tests.operators.circuit.naive import number, random_change
from tests.operators.circuit.probes import count_operators, count_visits

TERMS = [*map(number, (-1, 0, 1, 2, "02")), f'"1.5"^^<{XSD}decimal>', f'"NaN"^^<{XSD}double>', f'"INF"^^<{XSD}float>']
TERMS += ['"1"', "<urn:a>", "<urn:b>"]


def compared(relation, column, term):
    return n.Call(relation, (n.Column(column), n.Constant(term)))


@pytest.mark.parametrize("seed", range(10))
def test_random_filters_agree_with_testing_every_row(seed):
    rng, circuit, table, conditions = random.Random(seed), Circuit(Limits()), Counter(), {}

    def condition(depth):
        if depth and rng.random() < 0.5:
            return n.Call(rng.choice(["&&", "||"]), (condition(depth - 1), condition(depth - 1)))
        return compared(rng.choice(["<", "<=", ">", ">=", "=", "!=", "SAMETERM"]), rng.randrange(2), rng.choice(TERMS))

    for _ in range(20):
        for _ in range(5):
            conditions[name := f"q{rng.randrange(30)}"] = condition(2)
            circuit.add(name, n.Filter(n.Scan("a"), conditions[name]))
        change = consolidate(random_change(rng, table, lambda: tuple(rng.choices([*TERMS, None], k=2))))
        changes, _ = circuit.push({"a": change.items()})
        for name, holds in zip(conditions, map(compile_condition, conditions.values()), strict=True):
            assert changes.get(name, {}) == {row: weight for row, weight in change.items() if holds(row)}
    for name in conditions:
        circuit.remove(name)
    assert count_operators(circuit) == 0


def test_a_change_visits_only_the_filters_that_it_passes(monkeypatch):
    circuit = Circuit(Limits())
    for k in range(200):
        circuit.add(f"above {k}", n.Filter(n.Scan("a"), compared(">", 0, number(k))))
        circuit.add(f"is {k}", n.Filter(n.Scan("a"), compared("=", 1, f"<urn:{k}>")))
    visits = count_visits(circuit, monkeypatch)
    changes, _ = circuit.push({"a": [((f'"1.5"^^<{XSD}decimal>', "<urn:7>"), 1)]})
    assert (changes.keys(), len(visits)) == ({"above 0", "above 1", "is 7"}, 4)
