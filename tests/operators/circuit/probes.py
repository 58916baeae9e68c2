"""Ways to look into a circuit that the product has no use for."""

from sparqlwatch.model.rows import consolidate
from sparqlwatch.operators.circuit import Circuit, packed_index, packed_table
from sparqlwatch.operators.runtime import packed


def evaluate(node, tables, limits):
    """The rows of `node`, installed over tables that are already there."""
    circuit = Circuit(limits)
    circuit.push(tables)
    return consolidate(circuit.add("", node))


def pack_everything(monkeypatch):
    """A few rows are then a large table, and fill several pages."""
    monkeypatch.setattr(packed_table, "LEAST_ROWS", 3)
    monkeypatch.setattr(packed, "CHUNK_ROWS", 3)
    for name, value in {"PAGE_ROWS": 2, "OPEN_PAGES": 1, "MOST_ROWS_OF_A_KEY": 3}.items():
        monkeypatch.setattr(packed_index, name, value)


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
