"""The Bloom prefilter keeps rows that cannot match yet out of the shuffle and the join. The route stage runs it.

Enters: the changes of one step. Leaves: the same, less the rows that are held, plus held rows whose partner has come.

A *builder* puts the join keys of a selective operand into filters, and a *prober* tests another operand against them.
"""

from sparqlwatch.operators.bloom.prefilters import Prefilters

__all__ = ["Prefilters"]
