"""A runaway or broken query fails alone."""

import pytest

from sparqlwatch.model import nodes as n
from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.circuit import Circuit, CircuitError
from tests.operators.circuit.probes import count_operators

A, B = n.Scan("a"), n.Scan("b")
KEYED = n.Join(A, B, n.On(((0, 0),), carry=(1,)))
NEVER = n.Call("SAMETERM", (n.Column(0), n.Column(2)))
RUNAWAYS = {
    "product": n.Join(A, B, n.On(carry=(1,))),
    "optional": n.LeftJoin(A, B, n.On(carry=(1,))),
    "rejecting join": n.Join(A, B, n.On(carry=(1,), condition=NEVER)),
    "rejecting exists": n.Exists(A, B, n.On(carry=(1,), condition=NEVER)),
    "path": n.Closure(A),
    "traced path": n.Closure(n.Project(A, (0, 1, None)), provenance=(2,)),
}


def chain(start, stop, weight=1):
    return [((f"<{k}>", f"<{k + 1}>"), weight) for k in range(start, stop)]


@pytest.mark.parametrize("runaway", RUNAWAYS.values(), ids=RUNAWAYS)
def test_a_runaway_takes_only_its_own_roots(runaway):
    """The products have 10^8 pairs: the test would not end if one were formed."""
    circuit = Circuit(Limits(join_rows=20_000))
    circuit.add("good", KEYED)
    operators = count_operators(circuit)
    circuit.add("bad", runaway)
    circuit.add("above", n.Distinct(n.Join(KEYED, runaway, n.On(((0, 0),))), 1))
    changes, failures = circuit.push({"a": chain(0, 10_000), "b": chain(0, 10_000)})
    assert set(failures) == {"bad", "above"}
    assert "limits.join_rows" in failures["bad"]
    assert set(changes) == {"good"}
    assert len(changes["good"]) == 10_000
    assert count_operators(circuit) == operators

    with pytest.raises(CircuitError, match="20,000"):
        circuit.add("again", n.Project(runaway, (0,)))
    assert "again" not in circuit
    assert count_operators(circuit) == operators
    assert circuit.push({"b": chain(0, 1, -1)}) == ({"good": {("<0>", "<1>", "<1>"): -1}}, {})


def test_the_limit_is_on_the_result_however_it_was_reached():
    circuit = Circuit(Limits(join_rows=100))
    circuit.add("q", RUNAWAYS["product"])
    assert not circuit.push({"a": chain(0, 100), "b": chain(0, 1)})[1]
    assert not circuit.push({"a": chain(1, 100, -1), "b": chain(1, 100)})[1]
    assert len(circuit.contents("q")) == 100
    assert set(circuit.push({"b": chain(0, 1)})[1]) == {"q"}


def test_a_closure_may_move_its_rows_while_at_the_limit():
    circuit = Circuit(Limits(join_rows=55))
    circuit.add("q", n.Closure(A))
    assert not circuit.push({"a": chain(0, 10)})[1]
    assert not circuit.push({"a": chain(20, 30) + chain(0, 10, -1)})[1]
    assert set(circuit.push({"a": chain(40, 41)})[1]) == {"q"}


@pytest.mark.parametrize("broken", [n.Project(A, (0, 7)), n.Join(n.Project(A, (0,)), B, n.On(((7, 0),)))])
def test_an_exception_in_a_node_takes_only_its_own_roots(broken):
    circuit = Circuit(Limits())
    circuit.add("bad", broken)
    circuit.add("good", KEYED)
    changes, failures = circuit.push({"a": chain(0, 3), "b": chain(0, 3)})
    assert list(failures) == ["bad"]
    assert "IndexError" in failures["bad"]
    assert len(changes["good"]) == 3
    with pytest.raises(CircuitError):
        circuit.add("good", broken)
    assert circuit.contents("good") == changes["good"]
    assert count_operators(circuit) == 3


def test_retracting_an_absent_row_fails_the_readers_of_that_table():
    circuit = Circuit(Limits())
    circuit.add("reader", KEYED)
    circuit.add("other", B)
    changes, failures = circuit.push({"a": chain(0, 1, -1), "b": chain(0, 1)})
    assert (list(changes), list(failures)) == (["other"], ["reader"])


@pytest.mark.parametrize("name", ["rejecting join", "rejecting exists", "path"])
def test_a_rebuild_may_do_the_work_of_many_steps(name):
    circuit = Circuit(Limits(join_rows=1000))
    clique = [((f"<{a}>", f"<{b}>"), 1) for a in range(30) for b in range(30)]
    circuit.push({"a": clique, "b": chain(100, 110)})
    with pytest.raises(CircuitError, match="join_rows"):
        circuit.add("q", RUNAWAYS[name])
    assert len(circuit.add("q", RUNAWAYS[name], rebuilding=True)) == (0 if name == "rejecting join" else 900)
    assert "join_rows" in circuit.push({"a": [(("<0>", "<0>"), -1)], "b": chain(200, 210)})[1]["q"]
