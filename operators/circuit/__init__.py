"""Incremental evaluation of the physical algebra over weighted rows."""

from sparqlwatch.operators.circuit.circuit import Circuit, evaluate
from sparqlwatch.operators.circuit.operator import CircuitError

__all__ = ["Circuit", "CircuitError", "evaluate"]
