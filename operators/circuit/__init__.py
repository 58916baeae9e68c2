"""Incremental evaluation of the physical algebra over weighted rows.

Enters: changes of named tables. Leaves: the change of each named root.

As in DBSP, a *circuit* is a graph of operators that turn changes into changes. As in Differential Dataflow, an
*arrangement* is an index of an operator's rows that several joins share.
"""

from sparqlwatch.operators.circuit.circuit import Circuit
from sparqlwatch.operators.circuit.operator import CircuitError

__all__ = ["Circuit", "CircuitError"]
