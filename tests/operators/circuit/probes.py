"""Ways to look into a circuit that the product has no use for."""

from sparqlwatch.operators.circuit import Circuit


def evaluate(node, tables, limits):
    """The rows of `node`, installed over tables that are already there."""
    circuit = Circuit(limits)
    circuit.push(tables)
    return circuit.add("", node)


def count_operators(circuit):
    return len(circuit._operators)


def count_visits(circuit, monkeypatch):
    """A list that gets each operator that a later push runs."""
    visits = []

    def counted(step):
        return lambda operator: visits.append(operator) or step(operator)

    steps = {type(operator): type(operator).step for operator in circuit._operators.values()}
    for kind, step in steps.items():
        monkeypatch.setattr(kind, "step", counted(step))
    return visits
