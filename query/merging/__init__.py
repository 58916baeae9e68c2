"""Which clauses may share a request, judged for each by itself.

Enters: the pattern of a clause. Leaves: its `Template`, for clauses that differ only in constants, and its `Wider`
query, for those that differ only in a filter or projection. Either may be missing.
"""

from sparqlwatch.query.merging.templates import template_of
from sparqlwatch.query.merging.wider import wider_of

__all__ = ["template_of", "wider_of"]
