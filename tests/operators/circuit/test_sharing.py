"""Work follows the change. It is counted in visits and in rows read, never timed."""

import pytest

from sparqlwatch.model import nodes as n
from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.circuit import Circuit
from tests.operators.circuit.probes import count_operators, count_visits

ON = n.On(((0, 0),), carry=(1,))
BIG1, BIG2 = n.Scan("big1"), n.Scan("big2")
SHAPES = {
    "small first": lambda small: n.Join(n.Join(small, BIG1, ON), BIG2, ON),
    "small innermost": lambda small: n.Join(BIG2, n.Join(BIG1, small, ON), ON),
    "small last": lambda small: n.Join(n.Join(BIG1, BIG2, ON), small, ON),
    "optional": lambda small: n.LeftJoin(n.LeftJoin(small, BIG1, ON), BIG2, ON),
}


class Counted(tuple):
    reads = 0

    def __getitem__(self, column):
        Counted.reads += 1
        return super().__getitem__(column)


def table(keys, value="<old>", weight=1):
    return [(Counted((f"<{key}>", value)), weight) for key in keys]


def replacing(keys, old, new):
    return table(keys, old, -1) + table(keys, new)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("data_first", [True, False])
def test_a_change_visits_only_the_joins_that_hold_its_keys(shape, data_first, monkeypatch):
    circuit = Circuit(Limits())
    data = {"big1": table(range(1000)), "big2": table(range(1000))} | {f"s{k}": table([k]) for k in range(500)}
    if data_first:
        circuit.push(data)
    for k in range(500):
        circuit.add(f"q{k}", shape(n.Scan(f"s{k}")))
    circuit.push({} if data_first else data)
    circuit.push({"big1": replacing([999], "<old>", "<new>")})

    visits = count_visits(circuit, monkeypatch)
    changes, _ = circuit.push({"big1": replacing([100, 200, 700], "<old>", "<new>")})
    assert set(changes) == {"q100", "q200"}
    assert 0 < len(visits) <= 6

    circuit.push({"s100": table([100], weight=-1) + table([800])})
    visits.clear()
    assert circuit.push({"big1": replacing([100], "<new>", "<newer>")}) == ({}, {})
    assert len(visits) <= 2
    assert set(circuit.push({"big2": replacing([800], "<old>", "<new>")})[0]) == {"q100"}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_adding_a_root_does_not_read_the_shared_tables(shape):
    circuit = Circuit(Limits())
    circuit.push({"big1": table(range(1000)), "big2": table(range(1000)), "s1": table([1]), "s2": table([2])})
    Counted.reads = 0
    circuit.add("first", shape(n.Scan("s1")))
    assert Counted.reads >= 2000
    Counted.reads = 0
    assert len(circuit.add("second", shape(n.Scan("s2")))) == 1
    assert Counted.reads < 10


def test_equal_nodes_are_one_operator_until_their_last_root_goes(monkeypatch):
    circuit = Circuit(Limits())
    for name in "xyz":
        circuit.add(name, n.Join(n.Scan("big1"), n.Scan("big2"), ON))
    assert count_operators(circuit) == 3
    circuit.remove("x")
    visits = count_visits(circuit, monkeypatch)
    changes, _ = circuit.push({"big1": table([1]), "big2": table([1])})
    assert set(changes) == {"y", "z"}
    assert len(visits) == 3
    circuit.remove("y")
    circuit.remove("z")
    assert count_operators(circuit) == 0
    assert "z" not in circuit
    assert circuit.table("big1") == dict(table([1]))


@pytest.mark.parametrize("kind", [n.Join, n.LeftJoin, n.Minus, n.Exists])
def test_a_loose_join_hashes_bound_values(kind):
    """Comparing every pair would pass the limit a hundred times over."""
    circuit = Circuit(Limits(join_rows=4000))
    circuit.add("q", kind(BIG1, BIG2, n.On(loose=((1, 1), (0, 0)))))
    changes, failures = circuit.push({"big1": table(range(1000)), "big2": table(range(500, 1500))})
    assert not failures
    assert len(changes["q"]) == (500 if kind in (n.Join, n.Minus) else 1000)


def test_a_deep_tree_is_installed_and_removed():
    node = BIG1
    for _ in range(1500):
        node = n.Join(node, BIG2, n.On(((0, 0),)))
        hash(node)
    circuit = Circuit(Limits())
    circuit.push({"big1": table([1]), "big2": table([1])})
    assert dict(circuit.add("q", node)) == dict(table([1]))
    circuit.remove("q")
    assert count_operators(circuit) == 0
