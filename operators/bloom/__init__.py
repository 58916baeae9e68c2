"""The Bloom prefilter: keeps rows that cannot match yet out of the shuffle and the join."""

from sparqlwatch.operators.bloom.prefilters import Prefilters

__all__ = ["Prefilters"]
